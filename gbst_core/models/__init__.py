"""Lifetime models. All share the interface of `base.LifetimeModel`."""

"""Lifetime models. All share the interface of `base.LifetimeModel`, and `catalogue` lists them."""

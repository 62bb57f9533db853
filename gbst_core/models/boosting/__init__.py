"""Boosted survival models other than GBST."""

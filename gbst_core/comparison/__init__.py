"""Trains several models on the same loans, and scores them on the same held-out loans."""

"""Validation of one model on loans that it did not learn from."""

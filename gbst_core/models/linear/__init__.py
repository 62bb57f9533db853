"""Regressions: Cox, Fine-Gray, their boosted forms, and the pseudo-observation GEE."""

"""Kernels of the random forests."""

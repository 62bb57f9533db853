"""Random forests on the numba core."""

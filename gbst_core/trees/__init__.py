"""numba kernels for binning, growing and evaluating trees with a vector in each leaf."""

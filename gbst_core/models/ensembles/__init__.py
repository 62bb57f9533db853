"""Tree ensembles other than GBST that run on our own kernels."""

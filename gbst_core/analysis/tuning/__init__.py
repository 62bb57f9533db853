"""Choosing a model's parameters: random search, convergence and monotone constraints."""

"""Ways to evaluate the models of a plan: hold-outs, folds and the bootstrap."""

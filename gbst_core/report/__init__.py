"""Charts of the figures that `analysis` computes. Nothing here computes one."""

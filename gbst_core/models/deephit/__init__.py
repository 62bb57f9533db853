"""The DeepHit network. PyTorch trains it, and NumPy alone predicts."""

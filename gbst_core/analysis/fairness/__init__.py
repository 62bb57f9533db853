"""What sensitive columns add to a model, whom it affects, and what stands in for them."""

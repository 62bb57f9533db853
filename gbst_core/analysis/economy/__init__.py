"""What a model has learned of the economy, and what that does to the book's PD."""

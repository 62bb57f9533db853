"""One package for each question that an analyst asks of a portfolio or a trained model."""

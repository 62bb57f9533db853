"""What an analyst asks of models and a portfolio: comparisons, deciles and curves."""

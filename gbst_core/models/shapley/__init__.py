"""How much each column adds to a loan's curves."""

"""Speed, memory and accuracy against peers, measured in one run. Start it with `make benchmark`."""

"""What the pages share, and the parts that the longer pages are made of."""

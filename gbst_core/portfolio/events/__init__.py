"""What happened to each loan, and in which month on book."""

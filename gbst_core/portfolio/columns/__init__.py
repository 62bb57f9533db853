"""What each column of a table holds: its type, and its role in the loan tape."""

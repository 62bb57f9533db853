"""Scores, grades and reason codes for each loan of a file."""

"""What if one borrower were different, or the approval cut-off were moved."""

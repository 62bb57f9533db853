"""The ways in which histories come, each made into one tape with a row for each loan and month.

Start at `assembly`. It sorts the files into monthly `tapes` and `applicants`, and turns a `wide`
table long.
"""

"""How the loans of a history move between buckets of arrears, and where that leads.

Start at `measure`. It takes the `rates` of the moves, the `chances` of default that they imply, a
`projection` of the book and a `watch` list. Each interval is by borrower, from `intervals`.
"""

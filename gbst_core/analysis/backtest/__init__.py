"""The provision as it would have been on past dates, against what followed.

Start at `pipeline`. A file's `past` is rewound to each of some `dates`, as a tape (`tape_past`) or
as a history (`history_past`). `forecast` trains and provides there, and `compare` sets that against
the months that the file has seen since.
"""

"""The two ways in which work ends early without being a bug."""


class InputError(ValueError):
    """The user's file, data or setting cannot be used. The message says where and what to do."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""

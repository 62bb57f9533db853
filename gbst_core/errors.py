"""The two ways in which work ends early without being a bug."""


class InputError(ValueError):
    """The user's file, data or setting cannot be used. The message says where and what to do.

    Pages and commands show the message as it is, without a traceback.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> try:
    ...     read_portfolio("absent.csv")
    ... except InputError as error:
    ...     print("absent.csv" in str(error))
    True
    """


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it.

    The work does not catch it, so it reaches whoever started the work.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> def stop(progress):
    ...     raise Cancelled
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> make_model("cox", horizon=12).fit(book.features, book.outcomes, progress=stop)
    Traceback (most recent call last):
    gbst_core.errors.Cancelled
    """

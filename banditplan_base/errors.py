"""The error that every package raises for bad input."""

from banditplan_base.flags import with_python_names


class InputError(ValueError):
    """Bad input. This is a `ValueError`, whose message says in one line what is wrong and how to mend it.

    Parameters
    ----------
    *args : str
        The message. If it names a flag of the command line, the Python argument's name is added.

    Examples
    --------
    >>> import planning
    >>> try:
    ...     planning.Blocking(rewards=[], delays=[])
    ... except planning.InputError as error:
    ...     print(error)
    there are no arms; give at least one
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(with_python_names(arg) if isinstance(arg, str) else arg for arg in args))

"""The errors that reach a user. Each message names the cause and the remedy."""


class OtacError(Exception):
    """Base of every error that sdr-otac raises on purpose.

    >>> from sdr_otac import load_experiment
    >>> try:
    ...     load_experiment("solve", {"agents": 1})
    ... except OtacError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(OtacError, ValueError):
    """A file, setting or argument cannot be used. The command line exits with status 2."""


class RunError(OtacError, RuntimeError):
    """Something failed while running. The command line exits with status 1."""


class RadioError(RunError):
    """A radio cannot be reached, stopped answering or refused a setting."""

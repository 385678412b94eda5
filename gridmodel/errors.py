"""The two ways in which Tieline fails in front of a user."""


class InputError(ValueError):
    """Something the user gave is wrong. The text names the place, the cause and the mend."""


class RunError(RuntimeError):
    """The input was fine, but the run could not go on."""

"""The ways in which Tieline fails in front of a user."""


class InputError(ValueError):
    """Something the user gave is wrong. The text names the place, the cause and the mend."""


class RunError(RuntimeError):
    """The input was fine, but the run could not go on."""


class DataEndsError(InputError):
    """A file covers only so many `steps` from the run's start, and more are needed."""

    def __init__(self, message: str, steps: int = 0) -> None:
        super().__init__(message)
        self.steps = steps

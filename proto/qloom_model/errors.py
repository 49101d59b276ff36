"""The errors that qloom raises. Each message names the cause and the cure."""


class QloomError(Exception):
    """Anything that qloom reports on purpose."""


class InputError(QloomError):
    """The request is wrong, and sending it again will not help."""


class CircuitError(InputError):
    """The circuit cannot be read. `line` and `column` count from 1; 0 means unknown."""

    def __init__(self, message: str, line: int = 0, column: int = 0) -> None:
        super().__init__(message)
        self.line = line
        self.column = column


class NetworkError(InputError):
    """The network is malformed, or lacks something that the circuit needs."""


class ScheduleError(InputError):
    """The schedule is damaged, or breaks the machine model."""


class LimitError(InputError):
    """The input is past one of the daemon's limits."""

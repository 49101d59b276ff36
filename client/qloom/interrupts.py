"""How the command ends on Ctrl-C: with one word, and no traceback."""

import signal
import sys
from types import FrameType


def end_during_imports() -> None:
    """Have a Ctrl-C in an import end the process at once.

    A library that is being loaded may turn KeyboardInterrupt into another error, or print it and go on.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_interrupt)


def imports_are_over() -> None:
    """Bring back Python's own handler: only under it does asyncio cancel its tasks in good order."""
    if signal.getsignal(signal.SIGINT) is _on_interrupt:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def end_interrupted() -> int:
    """Ending by the signal itself is what stops a shell's loop. The exit code is for where it is blocked."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.stderr:
        print("interrupted", file=sys.stderr)
    signal.raise_signal(signal.SIGINT)
    return 128 + signal.SIGINT


def _on_interrupt(number: int, frame: FrameType | None) -> None:
    while frame:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            end_interrupted()
        frame = frame.f_back
    raise KeyboardInterrupt

"""The `qloom` command. A subcommand's module is imported only once it is chosen, so --help is quick."""

import os
import sys
from collections.abc import Sequence

from qloom.cli.arguments import make_parser
from qloom.cli.exit_codes import BAD_INPUT, FAILED
from qloom.interrupts import end_interrupted
from qloom.text import printable
from qloom_model.errors import InputError, QloomError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    # gRPC's own log would repeat, less clearly, what our messages say.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Starting its threads would only cost time.
    _prepare_streams()
    try:
        if arguments.command == "serve":
            from qloom.cli.serve import execute
        elif arguments.command == "warm-up":
            from qloom.cli.warm_up import execute
        elif arguments.command == "show":
            from qloom.cli.show import execute
        elif arguments.command == "sweep":
            from qloom.cli.sweep import execute
        else:
            from qloom.cli.session import execute
        code = execute(arguments)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return end_interrupted()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or the last flush fails too.
        return FAILED
    except QloomError as error:
        show_error(str(error))
        return exit_code_for(error)
    except Exception as error:
        if os.environ.get("QLOOM_DEBUG"):
            sys.excepthook(*sys.exc_info())
        show_error(f"{type(error).__name__}: {error}")
        return FAILED


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # The caller closed it.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
            os.set_inheritable(getattr(sys, name).fileno(), True)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")


def exit_code_for(error: QloomError) -> int:
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def show_error(message: str) -> None:
    print("error: " + "\n       ".join(printable(line) for line in message.split("\n")), file=sys.stderr)

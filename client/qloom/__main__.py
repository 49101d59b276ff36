"""The `qloom` command's entry, as is `python -m qloom`. It imports nothing until it can take a Ctrl-C."""

import sys


def main() -> int:
    try:
        from qloom.interrupts import end_during_imports

        end_during_imports()
        from qloom import cli

        return cli.main()
    except KeyboardInterrupt:
        from qloom.interrupts import end_interrupted

        return end_interrupted()


if __name__ == "__main__":
    sys.exit(main())

"""Fills a cold kernel cache from its far end, on another core, while a worker starts at the near end."""

import fcntl
import os
import subprocess
import sys
import threading
from importlib import import_module

from qloom_daemon.config import available_cores

# In the order in which a worker will want them. It first spends about as long on other kernels.
LATE_MODULES = ("qloom_compiler.best.passes", "qloom_sim.verify", "qloom_sim.simulate")


def start_helper() -> None:
    """Nothing waits for the helper: a worker compiles whatever it does not find in the cache."""
    if available_cores() > 1:
        command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        threading.Thread(target=helper.wait, daemon=True).start()


def warm_up() -> None:
    for module in LATE_MODULES:
        import_module(module).warm_up()


if __name__ == "__main__":
    from qloom_daemon.worker import die_with

    die_with(int(sys.argv[1]))
    with open(__file__) as lock:
        # Workers that start together need one helper between them. For the others this raises.
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        warm_up()

"""Loads a worker's heavy parts, each once and only when it is needed."""

import gc
from collections.abc import Callable
from importlib import import_module
from typing import Any

from qloom_daemon.precompile import start_helper

COLD_NOTICE = "compiling the Numba kernels. This takes up to a minute; later runs find them cached."


class Loader:
    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._loaded: set[tuple[str, ...]] = set()
        self._was_cold = False

    def compiler(self, strategy: str) -> None:
        self._warm_up("qloom_compiler.compile", strategy)

    def proof(self) -> None:
        self._warm_up("qloom_sim.verify")

    def simulator(self) -> None:
        self._warm_up("qloom_sim.simulate")

    def _warm_up(self, module: str, *arguments: str) -> None:
        if (module, *arguments) in self._loaded:
            return
        # What is loaded stays for good, so looking through it for garbage, now or later, only costs time.
        gc.disable()
        try:
            with _on_numba_compile(self._note_cold_cache):
                import_module(module).warm_up(*arguments)
        finally:
            gc.enable()
        if self._was_cold:
            gc.collect()
        gc.freeze()
        self._loaded.add((module, *arguments))

    def _note_cold_cache(self) -> None:
        gc.enable()  # Compiling, unlike loading, makes much garbage.
        if not self._was_cold:
            self._was_cold = True
            self._notify(COLD_NOTICE)
            start_helper()


def _on_numba_compile(callback: Callable[[], None]) -> Any:
    """A context in which `callback` is called for each kernel that is missing from the cache, or stale."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, event: object) -> None:
            callback()

        def on_end(self, event: object) -> None:
            pass

    return event.install_listener("numba:compile", Listener())

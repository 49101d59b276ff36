"""Removes Numba caches that may be stale, and with --compile fills them again.

Numba notices a change in a kernel's own file, but not in a function or constant that the kernel
imports. So all caches go whenever a file with kernels, or one that such a file imports, has changed.
"""

import argparse
import ast
import hashlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCE_FOLDERS = ("proto", "server", "simulator")
STAMP = "build/kernels.sha256"
WARM_UP_MODULES = ("qloom_compiler.compile", "qloom_daemon.precompile")


def imported_modules(source: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def kernel_sources(root: Path) -> list[Path]:
    modules = {
        ".".join(path.relative_to(root / folder).with_suffix("").parts).removesuffix(".__init__"): path
        for folder in SOURCE_FOLDERS
        for path in (root / folder).rglob("*.py")
    }
    sources = set()
    for path in modules.values():
        imported = set(imported_modules(path))
        if imported & {"numba", "qloom_model.kernels"}:
            sources |= {path, *(modules[name] for name in imported if name in modules)}
    return sorted(sources)


def remove_stale_caches(root: Path) -> None:
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources(root))).hexdigest()
    stamp = root / STAMP
    if stamp.exists() and stamp.read_text() == digest:
        return
    for folder in SOURCE_FOLDERS:
        for cache in (root / folder).rglob("*.nb[ic]"):
            cache.unlink()
    stamp.parent.mkdir(exist_ok=True)
    stamp.write_text(digest)


def compile_kernels() -> None:
    """Once, and side by side, so that the test processes do not each compile them all."""
    commands = [[sys.executable, "-c", f"from {name} import warm_up; warm_up()"] for name in WARM_UP_MODULES]
    processes = [subprocess.Popen(command) for command in commands]
    statuses = [process.wait() for process in processes]
    if any(statuses):
        sys.exit("error: the kernels did not compile; the traceback is above.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compile", action="store_true", help="also compile the kernels that are not cached")
    arguments = parser.parse_args()
    remove_stale_caches(ROOT)
    if arguments.compile:
        compile_kernels()


if __name__ == "__main__":
    main()

"""Generates the Python stubs of the .proto files, or with --check says whether they are fresh."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent / "proto"
PACKAGE = Path("qloom_proto/v1")


def generate() -> dict[str, bytes]:
    """The content of each stub, by file name."""
    protos = sorted((ROOT / PACKAGE).glob("*.proto"))
    services = [proto for proto in protos if "\nservice " in proto.read_text(encoding="utf-8")]
    with tempfile.TemporaryDirectory() as folder:
        run_protoc(protos, f"--python_out={folder}", f"--mypy_out=quiet:{folder}")
        if services:
            run_protoc(services, f"--grpc_python_out={folder}", f"--mypy_grpc_out=quiet:{folder}")
        return {stub.name: stub.read_bytes() for stub in (Path(folder) / PACKAGE).iterdir()}


def run_protoc(protos: list[Path], *outputs: str) -> None:
    names = [proto.relative_to(ROOT).as_posix() for proto in protos]
    # protoc looks for mypy-protobuf's plugins on the path, and the venv need not be active.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, *names]
    if subprocess.run(command, cwd=ROOT, env={**os.environ, "PATH": path}, check=False).returncode:
        sys.exit("error: protoc failed; its messages are above.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail if a stub is stale")
    check = parser.parse_args().check
    fresh = generate()
    stored = {stub.name: stub.read_bytes() for stub in (ROOT / PACKAGE).glob("*_pb2*.py*")}
    stale = sorted(name for name in fresh.keys() | stored.keys() if fresh.get(name) != stored.get(name))
    if check and stale:
        sys.exit(f"error: these stubs are stale: {', '.join(stale)}. Run `make stubs`.")
    for name in stale:
        if name in fresh:
            (ROOT / PACKAGE / name).write_bytes(fresh[name])
        else:
            (ROOT / PACKAGE / name).unlink()


if __name__ == "__main__":
    main()

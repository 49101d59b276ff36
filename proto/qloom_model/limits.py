"""Bounds on what one request may ask for."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Each field is a flag of `qloom serve`: `max_qubits` is `--max-qubits`."""

    max_qubits: int = 20_000
    max_bits: int = 1_000_000
    max_operations: int = 5_000_000
    max_qpus: int = 256
    max_request_bytes: int = 512 * 2**20
    max_nesting: int = 64

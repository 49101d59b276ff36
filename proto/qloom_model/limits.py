"""Bounds on what one request may ask for."""

from dataclasses import dataclass

from qloom_model.errors import LimitError


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Each field is a flag of `qloom serve`: `max_qubits` is `--max-qubits`."""

    max_qubits: int = 20_000
    max_bits: int = 1_000_000
    max_operations: int = 5_000_000
    max_qpus: int = 256
    max_request_bytes: int = 512 * 2**20
    max_nesting: int = 64


def past_limit(limits: Limits, name: str, what: str, amount: int = 0) -> LimitError:
    """The error for the limit `name`. `what` says what is too large, with {} for the amount."""
    shown = f"{amount:,}" if amount < 10**18 else f"2^{amount.bit_length() - 1}"
    flag = "--" + name.replace("_", "-")
    return LimitError(
        f"{what.replace('{}', shown)}, but the limit {name} is {getattr(limits, name):,}. "
        f"Make it smaller, or use a daemon started with a higher `qloom serve {flag}`."
    )

"""Whether a schedule does what its source does."""

from dataclasses import dataclass

PROOF = "proof"
AER = "aer"

NEGLIGIBLE_ERROR = 1e-6  # Up to this error bound, the word "equivalent" stands alone.
MOST_UNDECLARED_ERROR = 1e-3  # A schedule whose error is further above what it declares is not equivalent.


@dataclass(frozen=True)
class Verdict:
    equivalent: bool | None  # True only if every check that ran agrees; None if none could run.
    checks: tuple[str, ...] = ()  # Those that ran: PROOF, AER.
    message: str = ""
    error_bound: float = 0.0  # On the operator norm, from all that was dropped or rounded.
    tolerance: float = 0.0  # What the schedule declares.
    warnings: tuple[str, ...] = ()  # About how the source was read, or a rewrite that failed.
    preserve: str = "operator"  # What the schedule promises, and so what `equivalent` means.

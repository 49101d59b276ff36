"""Whether a schedule does what its source does."""

from dataclasses import dataclass

PROOF = "proof"
AER = "aer"


@dataclass(frozen=True)
class Verdict:
    equivalent: bool | None  # True only if every check that ran agrees; None if none could run.
    checks: tuple[str, ...] = ()  # Those that ran: PROOF, AER.
    message: str = ""

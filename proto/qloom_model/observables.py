"""The letters of an observable's terms, as in Qiskit's `SparseObservable`. I is the identity."""

PAULIS = "XYZ"
# Each of these is the projector on one outcome, 0 or 1, of measuring a Pauli.
EIGENSTATES = {"0": ("Z", 0), "1": ("Z", 1), "+": ("X", 0), "-": ("X", 1), "r": ("Y", 0), "l": ("Y", 1)}
LETTERS = frozenset(("I", *PAULIS, *EIGENSTATES))


def basis_of(letter: str) -> str:
    """The Pauli to measure for it, or I."""
    return EIGENSTATES[letter][0] if letter in EIGENSTATES else letter

"""An angle as a number plus exact multiples of unbound terms, so that halves and quarters can cancel."""

from fractions import Fraction

from qloom_model.circuit import Expression
from qloom_model.expressions import BINARY, UNARY

CONSTANT = ""
_MOST_BITS = 512  # Half of what a float can reach.
_MOST_HALVINGS = 2048
# The weight of each term, which is an expression that is not taken apart, or CONSTANT.
Linear = dict[str, float | Fraction]


def parse_angle(expression: Expression) -> Linear:
    stack: list[tuple[Linear, str]] = []  # Each operand, and its text.
    for token in expression.split(" "):
        count = 2 if token in BINARY else int(token in UNARY)
        operands = [stack.pop() for _ in range(count)][::-1]
        text = " ".join([*(text for _, text in operands), token])
        if count:
            value = _combine(token, operands[0][0], operands[-1][0])
        else:
            value = None if token[0] == "$" else {CONSTANT: Fraction(float(token))}
        stack.append((value if value is not None and _is_simple(value) else {text: Fraction(1)}, text))
    return {term: float(weight) if term == CONSTANT else weight for term, weight in stack[0][0].items()}


def _combine(operator: str, left: Linear, right: Linear) -> Linear | None:
    if operator == "neg":
        return scale(left, -1)
    if left.keys() <= {CONSTANT} >= right.keys():
        return None  # Binding does this in floating point, so it is not exactly what fractions give.
    if operator in ("+", "-"):
        return add(left, scale(right, 1 if operator == "+" else -1))
    if operator == "*" and left.keys() == {CONSTANT}:
        return scale(right, left[CONSTANT])
    if operator in ("*", "/") and right.keys() == {CONSTANT} and right[CONSTANT]:
        return scale(left, right[CONSTANT] if operator == "*" else 1 / right[CONSTANT])
    return None


def scale(angle: Linear, factor: float | Fraction) -> Linear:
    return {term: weight * Fraction(factor) for term, weight in angle.items()}


def add(left: Linear, right: Linear) -> Linear:
    return {term: total for term in left | right if (total := left.get(term, 0) + right.get(term, 0))}


def can_spell(angle: Linear) -> bool:
    """Whether each unbound term's weight is exactly a ratio of two floats, with room to halve it."""
    return all(n.bit_length() < _MOST_BITS and float(n) == n for n in _ratio_parts(angle))


def _is_simple(angle: Linear) -> bool:
    """As `can_spell`, but for powers of two: a gate with n controls is written with its angle over 2^n."""
    sizes = ((n.bit_length(), (n and n // (n & -n)).bit_length()) for n in _ratio_parts(angle))
    return all(whole < _MOST_HALVINGS and odd <= 53 for whole, odd in sizes)


def _ratio_parts(angle: Linear) -> list[int]:
    """The numerator and the denominator of each unbound term's weight."""
    return [n for term, weight in angle.items() if term != CONSTANT for n in weight.as_integer_ratio()]


def spell_angle(angle: Linear) -> Expression:
    parts = []
    for term, weight in sorted(angle.items()):
        top, bottom = Fraction(weight).as_integer_ratio()
        if term == CONSTANT:
            parts.append(repr(float(weight)))
        elif float(weight) == weight:
            parts.append(f"{term} {float(weight)!r} *")
        else:
            parts.append(f"{term} {float(top)!r} * {float(bottom)!r} /")
    return " ".join([parts[0], *(f"{part} +" for part in parts[1:])])

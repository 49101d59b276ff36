"""Reads the values of flags. Each reader says what it wanted when it refuses one."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from typing import TypeVar

Value = TypeVar("Value")

_MOST_PINS = 1_000_000


def whole(low: int, high: int = 2**31 - 1) -> Callable[[str], int]:
    def read(text: str) -> int:
        try:
            if low <= int(text) <= high:
                return int(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"{text!r} is not a whole number from {low} to {high:,}")

    return read


def finite(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a finite number")


def not_negative(text: str) -> float:
    if finite(text) < 0:
        raise ArgumentTypeError(f"{text} is negative")
    return float(text)


def positive(text: str) -> float:
    if finite(text) <= 0:
        raise ArgumentTypeError(f"{text} is not above 0")
    return float(text)


def one_of(choices: Sequence[str]) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text not in choices:
            raise ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text

    return read


def list_of(read: Callable[[str], Value]) -> Callable[[str], list[Value]]:
    return lambda text: [read(item.strip()) for item in text.split(",")]


def parameter_value(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    if not name:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as theta=0.5")
    return name, finite(value)


def layout(text: str) -> dict[int, int]:
    """QPUs by qubit, from "0:1,2-5:0", or from "1,1,0,0" for the first qubits in order."""
    pins: dict[int, int] = {}
    items = [item.strip() for item in text.split(",")]
    if all(re.fullmatch(r"[0-9]{1,9}", item) for item in items):
        return dict(enumerate(map(int, items)))
    for item in items:
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?[:=]([0-9]{1,9})", item)
        qubits = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not match or not 0 < len(qubits) <= _MOST_PINS - len(pins):
            raise ArgumentTypeError(f"{item!r} is not QUBIT:QPU or FIRST-LAST:QPU, as in 0:1,2-5:0")
        for qubit in qubits:
            if pins.setdefault(qubit, int(match[3])) != int(match[3]):
                raise ArgumentTypeError(f"qubit {qubit} is pinned to two QPUs")
    return pins

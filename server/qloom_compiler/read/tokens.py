"""Splits text into tokens on demand, and says where an error is."""

from __future__ import annotations

import re
from typing import NamedTuple

from qloom_model.errors import CircuitError, InputError, LimitError

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<name>[^\W\d]\w*)
    | (?P<number>0[xXbBoO][0-9a-fA-F_]+|(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?)
    | (?P<physical>\$[0-9]+)
    | (?P<string>"[^"\n]*"|'[^'\n]*')
    | (?P<symbol>->|\+\+|&&|\|\||/\*|(?:\*\*|<<|>>|[-+*/%&|^=!<>])=?|\S)
    | (?P<end>\Z))""",
    re.VERBOSE,
)
_CLOSER = {"(": ")", "[": "]", "{": "}"}

# What evaluating a user's expression can raise.
FAULTS = (InputError, ArithmeticError)


class Source(NamedTuple):
    text: str  # With its comments blanked.
    name: str = ""  # Of an include file.
    included_at: Place | None = None


class Place(NamedTuple):
    source: Source
    offset: int

    def line_and_column(self) -> tuple[int, int]:
        text = self.source.text
        return text.count("\n", 0, self.offset) + 1, self.offset - text.rfind("\n", 0, self.offset)

    def error(self, message: str) -> CircuitError:
        """An error here. One inside an include file is placed at the main text's `include`."""
        place = self
        if self.source.included_at:
            message = "in {}, line {}, column {}: {}".format(
                quote(self.source.name), *self.line_and_column(), message
            )
        while place.source.included_at:
            place = place.source.included_at
        return CircuitError(message, *place.line_and_column())

    def blame(self, fault: Exception) -> Exception:
        """`fault` as an error here, unless it already has a place."""
        if isinstance(fault, CircuitError | _PlacedLimitError):
            return fault
        if isinstance(fault, LimitError):
            placed = self.error(str(fault))
            return _PlacedLimitError(f"line {placed.line}: {placed}")
        if isinstance(fault, ZeroDivisionError):
            return self.error("this divides by zero, which gives no finite number.")
        if isinstance(fault, ArithmeticError):
            return self.error("a number here is too large to be finite.")
        return self.error(str(fault))


class _PlacedLimitError(LimitError):
    """Its message starts with the line."""


def quote(text: str) -> str:
    """A user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:60] + "...")


class Tokens:
    """A cursor. `text` and `kind` describe the token that comes next."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.seek(0)

    def seek(self, offset: int) -> None:
        self.text, self._end = "", offset
        self.take()

    def take(self) -> str:
        taken, self.taken_end = self.text, self._end
        match = _TOKEN.match(self.source.text, self._end)
        assert match and match.lastgroup
        self.kind: str = match.lastgroup
        self.text = match[self.kind]
        self.start, self._end = match.span(self.kind)
        return taken

    @property
    def place(self) -> Place:
        return Place(self.source, self.start)

    def accept(self, text: str) -> bool:
        if self.text != text:
            return False
        self.take()
        return True

    def expect(self, text: str) -> None:
        if self.text != text:
            # What follows a missing semicolon is often on the next line, but the mistake is on this one.
            raise self.unexpected(repr(text), Place(self.source, self.taken_end) if text == ";" else None)
        self.take()

    def name(self, what: str) -> str:
        if self.kind != "name":
            raise self.unexpected(what)
        return self.take()

    def unexpected(self, wanted: str, place: Place | None = None) -> CircuitError:
        if self.kind == "end":
            found, place = "the end of the text", Place(self.source, self.taken_end)
        elif self.text == "/*":
            found = "a comment that is never closed"
        elif self.text == "\ufffd":
            found = "a byte that is not UTF-8. Save the file as UTF-8"
        else:
            found = quote(self.text)
        return (place or self.place).error(f"syntax error: expected {wanted}, but found {found}.")

    def skip_to(self, closer: str) -> None:
        """Pass over tokens that mean nothing to a schedule, and then over `closer`."""
        awaited = [closer]
        while awaited:
            if self.text == awaited[-1]:
                awaited.pop()
            elif self.text in _CLOSER:
                awaited.append(_CLOSER[self.text])
            elif self.kind == "end" or self.text in ")]}" or (self.text == ";" and awaited[-1] != "}"):
                raise self.unexpected(repr(awaited[-1]))
            self.take()

    def rest_of_line(self) -> str:
        stop = self.source.text.find("\n", self.start)
        line = self.source.text[self.start : stop if stop >= 0 else None]
        self.seek(self.start + len(line))
        return line

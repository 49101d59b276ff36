"""Keeps a user's text from being taken for anything else."""


def printable(text: str) -> str:
    """One line, with control characters spelt out so that a terminal does not obey them."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)

"""Showing users' text."""


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey and a font cannot draw."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)

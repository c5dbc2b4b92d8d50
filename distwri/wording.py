"""Small pieces of the sentences that users read."""

from collections.abc import Iterable


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun: "1 block", "2 blocks". `plural` is for nouns that add no plain s."""
    if count == 1:
        return f"1 {noun}"
    return f"{count} {plural or noun + 's'}"


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    """Join words as a sentence does: "a", "a and b", "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def plain(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    """Nor pass for further lines of a log."""
    return plain(text.replace("\n", " "))


def duration(seconds: float) -> str:
    """To the nearest second, minute or tenth of an hour, whichever suits its length."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"

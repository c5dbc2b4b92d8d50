"""Tell a slip of the pen from another word. A key that only looks alike means something else."""

import re
from collections.abc import Iterable

_SHORTEST, _LONG = 4, 6  # letters: of a word that can be misspelt, and that can have a wrong one


def unknown_name(kind: str, name: str, known: list[str]) -> str:
    meant = likely_meant(name, known)
    advice = f"did you mean {meant!r}?" if meant else f"known are {', '.join(known)}"
    return f"unknown {kind} {name!r}; {advice}"


def likely_meant(name: str, known: Iterable[str]) -> str | None:
    """The known name that has the same words, give or take a plural or a slip in each."""
    words = _words(name)
    for each in known:
        own = _words(each)
        if "".join(own) == "".join(words) or sorted(own) == sorted(words):
            return each
        if len(own) == len(words) and all(map(_is_same_word, words, own)):
            return each
    return None


def _words(name: str) -> list[str]:
    return re.split(r"[\s_.-]+", name.lower().strip())


def _is_same_word(typed: str, known: str) -> bool:
    return _singular(typed) == _singular(known) or _is_slip(typed, known)


def _singular(word: str) -> str:
    return word.removesuffix("ies") + "y" if word.endswith("ies") else word.removesuffix("s")


def _is_slip(typed: str, known: str) -> bool:
    """One letter lost, added or out of turn; in a long word, also a wrong one. In a short word
    that would turn "decay" into "delay", and so would a slip at the first letter."""
    if len(known) < _SHORTEST or typed[:1] != known[:1]:
        return False
    right = known
    while right and typed[:1] == right[:1]:
        typed, right = typed[1:], right[1:]
    return (
        typed == right[1:]
        or typed[1:] == right
        or typed == right[1::-1] + right[2:]
        or (len(known) >= _LONG and typed[1:] == right[1:])
    )

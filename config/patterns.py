"""Sample-name patterns in any letter case. Only `*` (any text) and `?` (one character) are special."""

import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Claim(NamedTuple, Generic[T]):
    pattern: str
    meaning: T
    generation: int = 0
    """0 for the user's own file, 1 for the one it extends, and so on."""


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip()).lower()


def _glob(pattern: str) -> str:
    return _folded(pattern).replace("[", "[[]")


def matches(pattern: str, sample: str) -> bool:
    return fnmatchcase(_folded(sample), _glob(pattern))


def _covers(wide: str, narrow: str) -> bool:
    return fnmatchcase(_folded(narrow), _glob(wide).replace("?", "[!*]"))


def _narrower(one: str, other: str) -> bool:
    return _covers(other, one) and not _covers(one, other)


def most_specific(claims: Iterable[Claim[T]], sample: str) -> T | None:
    """A special case beats the wider pattern; otherwise own beats inherited, then long short, then first."""
    matching = [claim for claim in claims if matches(claim.pattern, sample)]
    narrowest = [a for a in matching if not any(_narrower(b.pattern, a.pattern) for b in matching)]
    best = min(
        narrowest,
        key=lambda c: (c.generation, c.pattern.count("*") + c.pattern.count("?") - len(c.pattern)),
        default=None,
    )
    return None if best is None else best.meaning

"""Paths as a person types them: what was meant by one that does not exist."""

import os
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from eluwatch.config.errors import nearest

_MOST_NAMES = 5000
_MOST_WORDS = 12


def exists(path: str | Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  Path.exists raises on a name that is too long or forbidden.


def unquoted(word: str) -> str:
    """Windows reads `"D:\\Exports\\"` as a name that ends in a quote, which no name there can."""
    return word if exists(word) else word.removesuffix('"') or word


def as_meant(words: Sequence[str | Path]) -> list[Path]:
    """Puts together a path that fell apart at its spaces for want of quotes. What exists stays as it is."""
    rest, paths = [unquoted(str(word)) for word in words], []
    while rest:
        wholes = (
            length
            for length in range(2, min(len(rest), _MOST_WORDS) + 1)
            if not all(map(exists, rest[:length])) and exists(" ".join(rest[:length]))
        )
        length = max(wholes, default=1)
        paths.append(Path(" ".join(rest[:length])))
        del rest[:length]
    return paths


def hint_for(path: Path) -> str:
    """A sentence on what may have been meant by a path that does not exist, or nothing."""
    if exists(path):
        return ""
    if '"' in str(path):
        return "Leave out the backslash before the closing quote."
    missing = next((each for each in (path, *path.parents) if exists(each.parent)), path)
    try:
        names = sorted(each.name for each in islice(missing.parent.iterdir(), _MOST_NAMES))
    except (OSError, ValueError):
        return ""
    if missing == path and (whole := [n for n in names if Path(n).stem.lower() == path.name.lower()]):
        return f'Did you mean "{path.with_name(whole[0])}"? Windows may hide the ending of its name.'
    close = nearest(missing.name, names, 0.8)
    if close and exists(meant := missing.parent / close / path.relative_to(missing)):
        return f'Did you mean "{meant}"?'
    return ""

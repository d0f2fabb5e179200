"""What is wrong with a settings file."""

import difflib
import re
from collections.abc import Iterable
from typing import NamedTuple

Location = tuple[str | int, ...]
"""The way to a key: `("peaks", 0, "name")`."""

MISPLACED = "this key is in the wrong place."
MISSING = "this is missing."


class Problem(NamedTuple):
    location: Location
    text: str


class SettingsError(Exception):
    """A settings file cannot be used. `str()` gives every problem, one to a line."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(_printable(problem) for problem in problems))

    def __str__(self) -> str:
        return "\n".join(self.problems)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode("ascii") for c in text)


def shown(text: str) -> str:
    """The user's text for a message. Any part of a URL can be a secret, so only its scheme is shown."""
    if match := re.search(r":/{2}|:(?![/\\]).*@", text, re.DOTALL):
        scheme = re.match(r"\s*[\w+]*://", text)
        text = f"{scheme[0]}..." if scheme else f"{text[: match.start()]}..."
    return text if len(text) <= 200 else f"{text[:60]}...{text[-60:]}"


def quoted(text: str) -> str:
    return f'"{shown(text)}"'


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.7) -> str | None:
    by_spelling = {choice.lower(): choice for choice in choices}
    word = word.strip().lower()
    close = difflib.get_close_matches(word, by_spelling, 1, cutoff)
    # A key written without its unit, such as `window` for `window_min`.
    close = [c for c in by_spelling if c.rpartition("_")[0] == word] or close
    return by_spelling[word if word in by_spelling else close[0]] if close else None


def choose_from(word: str, choices: Iterable[str]) -> str:
    """The mend for a value that must be one of a few."""
    choices = list(choices)
    if close := nearest(word, choices):
        return f"Did you mean {quoted(close)}?"
    return f"Choose from {', '.join(quoted(choice) for choice in choices)}."

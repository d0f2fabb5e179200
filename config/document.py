"""One TOML file: its values, and the line on which each was written."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from eluwatch.config.errors import MISPLACED, MISSING, Location, SettingsError, shown
from eluwatch.config.syntax import syntax_problems, without_comment
from eluwatch.config.typed_paths import hint_for

Table = dict[str, Any]

_LARGEST_BYTES = 1_000_000
_LONGEST_SETTING_LINES = 200


def _decoded(raw: bytes, path: Path) -> str:
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    text = re.sub(r"\r+\n|\r", "\n", raw.decode(encoding, errors="replace"))
    if "\0" in text:
        raise SettingsError(f"{path}: this is not a text file. Write settings in an editor such as Notepad.")
    for number, line in enumerate(text.split("\n"), 1):
        # Harmless in a comment; but a guessed code page could turn a folder into one that is never found.
        if "\ufffd" in without_comment(line):
            raise SettingsError(
                f"{path}, line {number}: a letter here is not Unicode. In Notepad, use Save As and "
                "choose UTF-8; retype the letter if it shows as a question mark."
            )
    return text


def _locations(value: object, at: Location) -> Iterator[Location]:
    yield at
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _locations(inner, (*at, key))


def value_at(values: object, location: Location) -> Any:
    """None when there is no such key: TOML itself has no null."""
    for step in location:
        if isinstance(values, dict):
            values = values.get(step)
        elif isinstance(values, list) and isinstance(step, int) and step < len(values):
            values = values[step]
        else:
            return None
    return values


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    values: Table

    @classmethod
    def read(cls, path: Path) -> "Document":
        name = shown(str(path))
        try:
            if path.is_dir():
                raise SettingsError(f"{name}: this is a folder. Name the settings file in it.")
            with path.open("rb") as file:
                raw = file.read(_LARGEST_BYTES + 1)
        except (FileNotFoundError, NotADirectoryError, ValueError):
            raise SettingsError(f"{name}: there is no such file. {_missing_file_mend(path)}") from None
        except OSError as error:
            raise SettingsError(
                f"{name}: the file cannot be opened ({error.strerror}). Check that this user may read it."
            ) from None
        if len(raw) > _LARGEST_BYTES:
            raise SettingsError(f"{name}: this is too large for a settings file. Check the name.")
        text = _decoded(raw, path)
        try:
            return cls(path, text, tomllib.loads(text))
        except (ValueError, RecursionError):
            raise SettingsError(*(f"{name}, line {n}: {what}" for n, what in syntax_problems(text))) from None

    def statements(self) -> Iterator[tuple[int, str, Table]]:
        """Each heading or setting: its first line's number, its text, and what it says when read alone."""
        lines = self.text.split("\n")
        start = 0
        while start < len(lines):
            for end in range(start + 1, min(start + _LONGEST_SETTING_LINES, len(lines)) + 1):
                text = "\n".join(lines[start:end])
                try:
                    yield start + 1, text, tomllib.loads(text)
                    break
                except tomllib.TOMLDecodeError:
                    continue
            else:
                return
            start = end

    @cached_property
    def _lines(self) -> dict[Location, int]:
        lines: dict[Location, int] = {}
        entries: dict[Location, int] = {}
        table: Location = ()
        for number, text, values in self.statements():
            if not text.lstrip().startswith("["):
                for location in _locations(values, table):
                    lines.setdefault(location, number)
                continue
            table = ()
            inner: Any = values
            while isinstance(inner, dict) and inner:
                [(key, inner)] = inner.items()
                table = (*table, key)
                lines.setdefault(table, number)
                if isinstance(inner, list):
                    entries[table] = entries.get(table, -1) + 1
                if table in entries:
                    table = (*table, entries[table])
                    lines.setdefault(table, number)
        lines.pop((), None)
        return lines

    def line_of(self, location: Location) -> int | None:
        """For a key that is missing, the line of the table that lacks it."""
        while location and location not in self._lines:
            location = location[:-1]
        return self._lines.get(location)

    def _key(self, location: Location) -> str:
        """Such as `limits.plates in [[peaks]] "glucose"`."""
        keys = [shown(step) for step in location if isinstance(step, str)]
        entry = value_at(self.values, location[:2])
        if len(location) < 2 or not isinstance(location[1], int) or not isinstance(entry, dict):
            return ".".join(keys)
        name = entry.get("name", entry.get("sample"))
        label = f'"{shown(name)}"' if isinstance(name, str) and name.strip() else f"number {location[1] + 1}"
        return f"{'.'.join(keys[1:])} in [[{keys[0]}]] {label}".removeprefix(" in ")

    def describe(self, location: Location, text: str) -> str:
        line = self.line_of(location)
        key = f"{self._key(location)}: " if location else ""
        if line and (left := self._left_as_comment(location, line, text)):
            text = left
        return f"{self.path}{f', line {line}' if line else ''}: {key}{text}"

    def _left_as_comment(self, location: Location, line: int, text: str) -> str:
        """A heading and its key come as comments, and it is easy to free only one of them."""
        lines = list(enumerate((each.strip() for each in self.text.split("\n")), 1))
        if text.startswith(MISPLACED):
            for number, written in reversed(lines[: line - 1]):
                if heading := re.fullmatch(r"(#?)\s*(\[+[\w.]+\]+)\s*(?:#.*)?", written):
                    if heading[1] and f"under {heading[2]}" in text:
                        return f"its heading is a comment. Remove the # before {heading[2]} in line {number}."
                    break
        elif text.startswith(MISSING) and len(location) > 1:
            for number, written in lines[line:]:
                if re.match(r"#?\s*\[", written):
                    break
                if re.match(rf"#\s*{re.escape(str(location[-1]))}\s*=", written):
                    return f"{MISSING} Remove the # before it in line {number}, and fill it in."
        return ""


def _missing_file_mend(path: Path) -> str:
    for ending in (".toml", ".txt", ".toml.txt"):
        other = Path(f"{path}{ending}")
        try:
            if other.is_file():
                return f'Did you mean "{other.name}"? Windows may hide the ending of its name.'
        except OSError:
            break
    if path == Path("station.toml"):  # Every command's default, so most likely the user is somewhere else.
        return (
            f'This is the folder "{path.absolute().parent}". Go to the one that holds your station file '
            "with cd, or name the file with --config. If you have none yet, "
            "`eluwatch init --folder EXPORT_FOLDER` writes one."
        )
    return hint_for(path) or "Check the name and the folder."

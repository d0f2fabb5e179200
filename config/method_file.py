"""Loading a method: finding its file, following `extends`, and telling which file each problem is in."""

import os
from pathlib import Path
from typing import Any

from eluwatch.config.document import Document, Table, value_at
from eluwatch.config.errors import Location, Problem, SettingsError, nearest, quoted
from eluwatch.config.method import Method, Roles
from eluwatch.config.method_rules import contradictions, shared_patterns
from eluwatch.config.section import BACKSLASH, has_control
from eluwatch.config.wording import entries, name_of, validated

_BUILT_IN = Path(__file__).resolve().parent / "methods"
_ROOT = _BUILT_IN / "general.toml"
PEAK_ABOVE = "the peak above"
"""For `resolution_from`, so that peaks can be renamed in one place."""


def find_method(name: str, folder: Path) -> Path:
    """The file of a built-in method, or a file starting at `folder`. LookupError says why there is none."""
    built_in = {path.stem: path for path in sorted(_BUILT_IN.glob("*.toml"))}
    if name in built_in:
        return built_in[name]
    if has_control(name):
        raise LookupError(f"{BACKSLASH}.")
    path = folder / name
    if os.path.isfile(path):  # noqa: PTH113  Path.is_file raises on a name that is too long.
        return path
    try:
        beside = [str(Path(name).with_name(file.name)) for file in path.parent.glob("*.toml*")]
    except (OSError, ValueError):
        beside = []
    close = nearest(name, [*built_in, *beside])
    mend = f"Did you mean {quoted(close)}?" if close else "Check the name and the folder."
    raise LookupError(
        f"{quoted(name)} is neither a built-in method ({', '.join(built_in)}) "
        f"nor a file in {quoted(str(folder.absolute()))}. {mend}"
    )


def _problems_alone(document: Document) -> list[Problem]:
    """What is wrong with a file whatever it extends, which may supply any key that it lacks."""
    _, problems = validated(Method, _settings(document))
    written = [problem for problem in problems if value_at(document.values, problem.location) is not None]
    return [*written, *_own_problems(document)]


def _settings(document: Document) -> Table:
    return {key: value for key, value in document.values.items() if key != "extends"}


def _chain(path: Path) -> list[Document]:
    """The file, the one it extends, and so on down to `general`."""
    chain = [Document.read(path)]
    while not (last := chain[-1]).path.samefile(_ROOT):
        parent = last.values.get("extends", "general")
        try:
            if not isinstance(parent, str):
                raise LookupError('name one built-in method or file, in quotes, like extends = "general".')
            path = find_method(parent, last.path.parent)
            if any(path.samefile(document.path) for document in chain):
                circle = " extends ".join(p.name for p in (*(document.path for document in chain), path))
                raise LookupError(f'this goes in a circle: {circle}. Let one of them extend "general".')
        except LookupError as error:
            problems = [Problem(("extends",), str(error)), *_problems_alone(last)]
            raise SettingsError(*(last.describe(*problem) for problem in problems)) from None
        chain.append(Document.read(path))
    return chain


def _with_neighbours_named(peaks: list[Any]) -> list[Any]:
    names = [name_of(peak) if isinstance(peak, dict) else "" for peak in peaks]
    return [
        peak | {"resolution_from": above}
        if above and PEAK_ABOVE not in names and value_at(peak, ("resolution_from",)) == PEAK_ABOVE
        else peak
        for above, peak in zip(["", *names], peaks, strict=False)
    ]


class _Merger:
    """Lays each file over the one it extends, and remembers where every peak was written."""

    def __init__(self, chain: list[Document]) -> None:
        self.values: Table = {}
        self._chain = chain
        self._peak_sources: list[list[tuple[Document, int]]] = []
        for document in reversed(chain):
            own = _settings(document)
            if document is not chain[0]:
                own.pop("name", None)
            if isinstance(own.get("peaks"), list) and isinstance(self.values.get("peaks", []), list):
                own["peaks"] = self._peaks(document)
            self.values = _merged(self.values, own)

    def _peaks(self, document: Document) -> list[object]:
        peaks = list(self.values.get("peaks", []))
        inherited = {name_of(peak): index for index, peak in entries(self.values, "peaks") if name_of(peak)}
        for own_index, peak in enumerate(_with_neighbours_named(document.values["peaks"])):
            # Taken out once used, so that a name given twice in one file stays two peaks and is refused.
            index = inherited.pop(name_of(peak), None) if isinstance(peak, dict) else None
            if index is None:
                peaks.append(peak)
                self._peak_sources.append([(document, own_index)])
            else:
                peaks[index] = _merged(peaks[index], peak)
                self._peak_sources[index].insert(0, (document, own_index))
        return peaks

    def source(self, location: Location) -> tuple[Document, Location]:
        """The last file that wrote this key, or the table that lacks it, and the key's place in that file."""
        places = [(document, location) for document in self._chain]
        index = location[1] if len(location) > 1 and location[0] == "peaks" else None
        if isinstance(index, int) and index < len(self._peak_sources):
            places = [(d, ("peaks", own, *location[2:])) for d, own in self._peak_sources[index]]
        for replaced in (("levels",), ("sec", "standards")):
            if location[: len(replaced)] == replaced:
                places = [p for p in places if value_at(p[0].values, replaced) is not None][:1] or places
        return next((place for place in places if value_at(place[0].values, place[1]) is not None), places[0])


def _merged(base: Table, own: Table) -> Table:
    merged = dict(base)
    if isinstance(base.get("confirm"), list):  # Whoever writes a limit has confirmed it.
        merged["confirm"] = [key for key in base["confirm"] if not (isinstance(key, str) and key in own)]
    for key, value in own.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict) and key != "curve"
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _inherited_roles(chain: list[Document]) -> list[list[str]]:
    generations: list[list[str]] = []
    seen = {"inherited"}
    for document in chain:
        if isinstance(roles := document.values.get("roles"), dict):
            if fresh := [role for role in Roles.model_fields if role in roles and role not in seen]:
                generations.append(fresh)
            seen.update(roles)
    return generations[1:]


def _own_problems(document: Document) -> list[Problem]:
    problems = list(shared_patterns(document.values.get("roles")))
    if not document.values:  # As a failed save leaves it. Taken for `general`, it would pass every standard.
        problems.append(Problem((), 'the file holds no settings. Restore it, or write extends = "general".'))
    if value_at(document.values, ("roles", "inherited")) is not None:
        problems.append(Problem(("roles", "inherited"), "there is no such role. Remove the line."))
    return problems


def read_method(path: Path) -> Method:
    chain = _chain(path)
    merger = _Merger(chain)
    stem = "".join(c for c in path.stem if c.isprintable()).strip()
    values = {"name": stem or "method", **merger.values}
    if isinstance(values["roles"], dict):
        values["roles"] = {**values["roles"], "inherited": _inherited_roles(chain)}
    method, problems = validated(Method, values)
    found = [(*merger.source(at), text) for at, text in (*problems, *contradictions(values))]
    found += [(document, at, text) for document in chain for at, text in _own_problems(document)]
    if method is None or found:
        found.sort(key=lambda problem: (chain.index(problem[0]), problem[0].line_of(problem[1]) or 0))
        raise SettingsError(*(document.describe(at, text) for document, at, text in found))
    return method


def load_method(name_or_path: str | Path) -> Method:
    """A built-in method by its name, or a method file. Raises SettingsError, which lists every problem."""
    try:
        path = find_method(str(name_or_path), Path())
    except LookupError as error:
        raise SettingsError(f"The method {error}") from None
    return read_method(path)

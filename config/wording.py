"""The schema's complaints, put in an analyst's words."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from eluwatch.config.document import Table, value_at
from eluwatch.config.errors import MISPLACED, MISSING, Location, Problem, choose_from, nearest, quoted
from eluwatch.config.method import Method
from eluwatch.config.station import Station

Model = TypeVar("Model", bound=BaseModel)
Keys = tuple[str, ...]

_EXAMPLES = {
    "name": 'name = "..."',
    "retention_min": "retention_min = 9.4",
    "sample": 'sample = "STD 1*"',
    "amounts": "amounts = { glucose = 5.0 }",
    "limits": 'limits = { plates = ">= 2000" }',
    "curve": 'curve = { model = "polynomial-time", coefficients = [9.916, -0.729] }',
    "url": 'url = "mailto://..."',
    "folders": "folders = ['D:\\Exports']",
}
# What other data systems call the same thing.
_SYNONYMS = {
    "tailing": "symmetry",
    "tailing_factor": "symmetry",
    "asymmetry": "symmetry",
    "theoretical_plates": "plates",
    "efficiency": "plates",
    "rt": "retention_min",
    "retention_time": "retention_min",
    "rsd": "area_rsd_percent",
    "sn": "signal_to_noise",
    "snr": "signal_to_noise",
    "capacity_factor": "retention_factor",
    "r2": "r_squared",
    "rrt": "relative_retention",
    "path": "folders",
    "directory": "folders",
}
_BOUNDS = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}


def _tables(
    model: type[BaseModel], at: Keys = (), heading: str = ""
) -> Iterator[tuple[Keys, str, list[str]]]:
    """Each table of a file: the keys that lead to it, its heading, and the keys it takes."""
    keys = [key for key in model.model_fields if key != "inherited"]
    yield at, heading, ["extends", *keys] if model is Method else keys
    for key, field in model.model_fields.items():
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel) and inner is not Method:
                name = ".".join((*at, key))
                listed = get_origin(field.annotation) is tuple
                yield from _tables(inner, (*at, key), f"[[{name}]]" if listed else f"[{name}]")


def _place(heading: str) -> str:
    if heading == "[peaks.limits]":
        return "in a peak's limits = { ... }"
    return f"under {heading}" if heading else "at the top of the file, above the first [heading]"


def _unknown_key(model: type[BaseModel], table: Keys, key: str) -> str:
    tables = list(_tables(model))
    here = next(keys for at, _, keys in tables if at == table)
    other, kind = (Station, "station") if model is Method else (Method, "method")
    homes = [_place(heading) for _, heading, keys in tables if key in keys]
    if homes and f"{key}s" not in here:  # An instrument's `folder` is a slip, and not the backup's.
        return f"{MISPLACED} It belongs {' or '.join(homes)}."
    meant = _SYNONYMS.get(key.lower(), key)
    if close := nearest(meant, here, 0.8):
        return f"there is no such key. Did you mean {close}?"
    if homes := [_place(heading) for _, heading, keys in _tables(other) if key in keys]:
        return f"this key belongs in a {kind} file, {' or '.join(homes)}."
    if close := nearest(meant, here):
        return f"there is no such key. Did you mean {close}?"
    for _, heading, keys in tables:
        if close := nearest(meant, keys, 0.8):
            return f"there is no such key. Did you mean {close}, which belongs {_place(heading)}?"
    return f"there is no such key. The keys here are {', '.join(here)}."


def _number_wanted(value: object, whole: bool) -> str:
    if isinstance(value, str) and re.fullmatch(r"\s*-?\d+([.,]\d+)?\s*", value):
        return f"a number takes no quotes. Write {value.strip().replace(',', '.')}."
    return "this must be a whole number, with no point." if whole else "this must be a number, such as 9.4."


def _wrong_shape(model: type[BaseModel], keys: Keys, value: object, kind: str) -> str:
    heading = next((heading for at, heading, _ in _tables(model) if at == keys), "")
    if heading.startswith("[["):
        if isinstance(value, dict):
            return f"write {heading}, in double brackets, because there can be several."
        return f"start each entry with a line {heading}, and put its keys below."
    if kind == "tuple_type":
        item = quoted(value) if isinstance(value, str) and "\\" not in ascii(value) else "'...'"
        return f"this is a list, even of one item. Write {keys[-1]} = [{item}]."
    if keys[-1] in _EXAMPLES:
        return f"this takes keys and values in braces, like {_EXAMPLES[keys[-1]]}."
    return f"write {heading}, in single brackets on a line of its own, and put its keys below."


def _sentence(model: type[BaseModel], error: Mapping[str, Any]) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    keys = tuple(step for step in error["loc"] if isinstance(step, str))
    match kind:
        case "extra_forbidden":
            return _unknown_key(model, keys[:-1], keys[-1])
        case "missing":
            return f"{MISSING} Add a line like {_EXAMPLES.get(keys[-1], f'{keys[-1]} = ...')}"
        case "value_error":
            return f"{context['error']}.".replace("?.", "?")
        case "literal_error":
            choices = re.findall(r"'([^']+)'", context["expected"])
            word = value if isinstance(value, str) else ""
            return f"{quoted(word) if word else 'this'} is not a choice here. {choose_from(word, choices)}"
        case "float_type" | "int_type" | "finite_number":
            return _number_wanted(value, whole=kind == "int_type")
        case "bool_type" | "bool_parsing":
            return "write true or false, without quotes."
        case "string_type" | "path_type":
            return "this must be one piece of text, in quotes."
        case "string_too_short" | "too_short":
            return "this is empty. Fill it in, or remove it."
        case "tuple_type" | "model_type" | "dict_type":
            return _wrong_shape(model, keys, value, kind)
        case _ if kind in _BOUNDS:
            [bound] = context.values()
            return f"{value} is out of range. It must be {_BOUNDS[kind]} {bound:g}."
    return "this value cannot be used here. Compare it with the examples in the manual's page on settings."


def _misspelt(values: Table, missing: Location, unknown: list[Location]) -> bool:
    beside = [str(at[-1]) for at in unknown if at[:-1] == missing[:-1] and value_at(values, at) is not None]
    return any(nearest(_SYNONYMS.get(key.lower(), key), [str(missing[-1])]) for key in beside)


def validated(model: type[Model], values: Table) -> tuple[Model | None, list[Problem]]:
    try:
        return model.model_validate(values), []
    except ValidationError as refusal:
        errors = refusal.errors()
    unknown = [error["loc"] for error in errors if error["type"] == "extra_forbidden"]
    return None, [
        Problem(tuple(step for step in error["loc"] if step != "[key]"), _sentence(model, error))
        for error in errors
        # One slip is one problem: a misspelt key is not also a missing one.
        if not (error["type"] == "missing" and _misspelt(values, error["loc"], unknown))
    ]


def entries(values: Table, key: str) -> Iterator[tuple[int, Table]]:
    """The tables of a `[[key]]` list, skipping whatever has the wrong shape."""
    listed = values.get(key)
    for index, entry in enumerate(listed if isinstance(listed, list) else ()):
        if isinstance(entry, dict):
            yield index, entry


def name_of(entry: Table, key: str = "name") -> str:
    name = entry.get(key)
    return name.strip() if isinstance(name, str) else ""


def repeated_names(values: Table, table: str, key: str = "name") -> Iterator[Problem]:
    seen = set()
    for index, entry in entries(values, table):
        name = name_of(entry, key).casefold()
        if name and name in seen:
            text = f"an earlier [[{table}]] has the same {key}. Change one, or join the two."
            yield Problem((table, index, key), text)
        seen.add(name)

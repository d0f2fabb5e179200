"""Injections and results as compact bytes that give back every bit. docs/store.md describes the format."""

import dataclasses
import functools
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, TypeAdapter

from eluwatch.daemon import wire
from eluwatch.processing import Injection, Result
from eluwatch.processing.injection import Floats

FORMAT = 1
"""Stored beside the bytes. Every format that was ever released must stay readable."""

_Words = NDArray[np.int64]


def _json(document: object) -> bytes:
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode("ascii")


def inflate(data: bytes, format: int) -> bytes:
    if format != FORMAT:
        raise ValueError(f"its format is {format}, which needs a newer release of eluwatch")
    try:
        return zlib.decompress(data)
    except zlib.error as error:
        raise ValueError(f"its bytes are damaged ({error})") from error


def pack_result(result: Result) -> bytes:
    return zlib.compress(_json(wire.result_to_json(result)))


def unpack_result(data: bytes, format: int) -> Result:
    """Raises ValueError for bytes that are not a result."""
    return wire.result_from_json(json.loads(inflate(data, format)))


def _planes(words: _Words) -> bytes:
    """All lowest bytes, then all second bytes, and so on, with the sign in the lowest bit.

    Small numbers then leave long runs of zeros, which cost next to nothing.
    """
    folded = (words << 1) ^ (words >> 63)
    return folded.astype("<i8").reshape(-1).view(np.uint8).reshape(-1, 8).T.tobytes()


def _words(planes: bytes, offset: int, shape: list[int]) -> _Words:
    size = math.prod(shape)
    columns = np.zeros((size, 8), np.uint8)
    for place, plane in enumerate(np.frombuffer(planes, np.uint8, 8 * size, offset).reshape(8, size)):
        if np.count_nonzero(plane):
            columns[:, place] = plane
    folded = columns.view("<u8").reshape(shape)
    words: _Words = (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)
    return words


def _step(values: Floats) -> float | None:
    """What the values are nearly whole multiples of: a converter's count, or a last printed digit."""
    largest = float(np.abs(values).max(initial=0))
    if not 1e-30 < largest < 1e30:
        return None
    some = np.unique(values.reshape(-1)[:: max(1, values.size // 4000) | 1])
    steps = [10.0**-digits for digits in range(10)]
    if some.size > 1 and (gap := float(np.diff(some).min())) > largest * 1e-12:
        steps.append(largest / round(largest / gap))
    one = some.item(some.size // 3)  # It rules out most steps at no cost.
    for step in sorted(steps, reverse=True):
        if largest / step < 2**40 and abs(one / step - round(one / step)) < 1e-4:
            counts = some / step
            if np.abs(counts - np.rint(counts)).max() < 1e-4:
                return step
    return None


def _pack_array(values: Floats, body: bytearray) -> dict[str, Any]:
    values = np.ascontiguousarray(values, dtype=np.float64)
    step = _step(values)
    entry = {"$array": len(body), "shape": values.shape, "step": step}
    if step is None:
        body += _planes(values.view(np.int64))
    else:
        # Whatever the counts miss is kept as a difference of bit patterns, so a poor step loses only space.
        counts = np.rint(values / step).astype(np.int64)
        body += _planes(np.diff(counts, axis=0, prepend=0))
        body += _planes(values.view(np.int64) - (counts * step).view(np.int64))
    return entry


def _unpack_array(entry: Mapping[str, Any], body: bytes) -> Floats:
    words = _words(body, entry["$array"], entry["shape"])
    if entry["step"] is None:
        return words.view(np.float64)
    near = np.cumsum(words, axis=0).astype(np.float64) * float(entry["step"])
    missed = _words(body, entry["$array"] + words.nbytes, entry["shape"])
    return (near.view(np.int64) + missed).view(np.float64)


def _describe(value: object, body: bytearray) -> object:
    if value is None or type(value) is str or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, np.ndarray):
        return _pack_array(value, body)
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: _describe(item, body) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_describe(item, body) for item in value]
    return wire.exact(value)


def pack_injection(injection: Injection) -> bytes:
    body = bytearray()
    head = _json(_describe(injection, body))
    # Beyond this level zlib takes several times as long over spectra, for a few per cent.
    return zlib.compress(head + b"\n" + body, level=4)


@functools.cache
def _injections() -> TypeAdapter[list[Injection]]:
    # A list, because pydantic takes no settings for a dataclass on its own.
    return TypeAdapter(list[Injection], config=ConfigDict(arbitrary_types_allowed=True))


def unpack_injection(data: bytes, format: int) -> Injection:
    """Raises ValueError for bytes that are not an injection."""
    head, _, body = inflate(data, format).partition(b"\n")

    def revive(entry: dict[str, Any]) -> object:
        return _unpack_array(entry, body) if isinstance(entry.get("$array"), int) else entry

    return _injections().validate_python([json.loads(head, object_hook=revive)])[0]

import dataclasses
import json
import struct
import zlib
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from eluwatch import drivers
from eluwatch.daemon.store.packing import FORMAT, pack_injection, unpack_injection
from eluwatch.processing import Injection, Remark, Spectra, Trace, VendorPeak
from support.records import MORNING, an_injection


def bits(value):
    """Something that is equal only if every bit of every field is."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if dataclasses.is_dataclass(value):
        return {field.name: bits(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return tuple(map(bits, value)) if isinstance(value, tuple) else value


def again(injection):
    return unpack_injection(pack_injection(injection), FORMAT)


finite = st.floats(allow_nan=False, allow_infinity=False)
counts = st.integers(-(2**31), 2**31)


@given(
    arrays(np.float64, st.integers(1, 40), elements=finite)
    | arrays(np.float64, 30, elements=counts.map(lambda count: count / 1000) | st.just(-0.0))
    | arrays(np.float64, 30, elements=counts.map(lambda count: count * 2000 / 2**22))
)
def test_any_trace_comes_back_bit_for_bit(values):
    injection = an_injection(traces=(Trace("RI", "mV", np.arange(values.size) / 120, values),))
    assert bits(again(injection)) == bits(injection)


def test_every_field_of_an_injection_comes_back():
    absorbance = np.random.default_rng(1).normal(size=(4, 3)).round(3).T  # Not in C order.
    injection = Injection(
        source="C:\\Проба\udcff.txt",
        format="table",
        sample="a\0\n",
        acquired=MORNING,
        acquired_if_swapped=MORNING - timedelta(days=27),
        date_order="day-first",
        traces=(Trace("UV", "mAU", [0, 1], [1e-300, 2], "uv", 254.0),),
        spectra=Spectra([0, 1, 2], [210, 211, 212, 213.5], absorbance),
        column_temperature=Trace("oven", "°C", [0], [35.02]),
        column_set_point_c=35.0,
        pressure=Trace("pump", "bar", [0, 1], [80, 81]),
        vendor_peaks={"UV": (VendorPeak(9.4, area=1 / 3, name="глюкоза", mark="V"),), "$array": ()},
        declared_role="blank",
        planned_run_min=30.0,
        sequence="night",
        vial="12",
        volume_ul=20.0,
        remarks=(Remark("date", "Day and month may be swapped.", True, "UV"),),
    )
    back = again(injection)
    assert bits(back) == bits(injection)
    assert back.acquired.utcoffset() == timedelta(hours=2)


def test_a_detectors_counts_take_little_more_room_than_their_noise():
    noise = np.random.default_rng(2).integers(-100, 100, (2000, 100))  # Just under a byte each.
    spectra = Spectra(np.arange(2000) / 150, np.arange(200, 300), noise * 0.001)
    assert len(pack_injection(an_injection(spectra=spectra))) < 1.5 * noise.size


def test_format_1_stays_readable():
    """The bytes are put together as docs/store.md describes them, not by the code that writes them."""

    def planes(*numbers):
        words = [struct.pack("<Q", 2 * n if n >= 0 else -2 * n - 1) for n in numbers]
        return bytes(word[plane] for plane in range(8) for word in words)

    times = planes(*struct.unpack("<3q", struct.pack("<3d", -0.5, 0.1, 7.0)))
    values = planes(300, -302, 2) + planes(0, 0, 1)
    trace = {
        "name": "RI",
        "unit": "mV",
        "time_min": {"$array": 0, "shape": [3], "step": None},
        "values": {"$array": 24, "shape": [3], "step": 0.25},
    }
    data = zlib.compress(json.dumps({"source": "a.txt", "traces": [trace]}).encode() + b"\n" + times + values)
    [back] = unpack_injection(data, 1).traces
    assert back.time_min.tolist() == [-0.5, 0.1, 7.0]
    assert back.values.tolist() == [75.0, -0.5, 5e-324]


def test_a_later_format_is_refused_rather_than_misread():
    with pytest.raises(ValueError, match="newer release"):
        unpack_injection(pack_injection(an_injection()), FORMAT + 1)


def test_a_real_export_comes_back_bit_for_bit_in_a_tenth_of_its_size(corpus):
    path = max((corpus / "shimadzu-ascii/tolonen-ri-series").rglob("*.txt"), key=lambda p: p.stat().st_size)
    [injection] = drivers.read(path)
    assert bits(again(injection)) == bits(injection)
    assert len(pack_injection(injection)) < path.stat().st_size / 10

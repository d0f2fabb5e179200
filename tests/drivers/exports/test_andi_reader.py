from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import netcdf_file

from eluwatch.drivers import IncompleteError, NotAnExportError, ReadError, read
from eluwatch.simulators import write_andi

# A Gaussian of height 2 and σ 4 s at 120 s, with a point every half second.
VALUES = 2 * np.exp(-(((np.arange(600) / 2 - 120) / 4) ** 2) / 2)
AREA = 2 * 4 * np.sqrt(2 * np.pi)


@pytest.fixture
def andi(tmp_path):
    def write(attributes=(), **variables):
        with netcdf_file(tmp_path / "a.cdf", "w") as file:
            for name, text in dict(attributes).items():
                setattr(file, name, text)
            for name, values in variables.items():
                if np.ndim(values):
                    file.createDimension(name, len(values))
                file.createVariable(name, "f", (name,) * np.ndim(values))[...] = values
        return tmp_path / "a.cdf"

    return write


def test_a_file_without_any_optional_part_is_read(andi):
    (trace,) = read(andi(ordinate_values=VALUES, actual_sampling_interval=0.5))[0].traces
    assert trace.time_min[trace.values.argmax()] == 2


@pytest.mark.parametrize(
    ("unit", "step", "retention"), [("seconds", 0.5, 120), ("Minutes", 0.5 / 60, 2), ("min", 0.5, 2)]
)
def test_times_come_out_in_minutes(andi, unit, step, retention):
    path = andi(
        {"retention_unit": unit},
        ordinate_values=VALUES,
        actual_sampling_interval=step,
        peak_retention_time=[retention],
    )
    (found,) = read(path)
    assert found.traces[0].time_min[VALUES.argmax()] == pytest.approx(2)
    assert found.vendor_peaks["Signal"][0].retention_min == 2


@pytest.mark.parametrize(
    ("per_height", "per_area", "known"),
    [(1, 1, True), (1e6, 1e6, True), (1e3, 1e3 / 60, True), (3, 3, False)],
)
def test_peaks_are_brought_to_the_unit_of_the_trace_or_left_without_size(andi, per_height, per_area, known):
    sizes = {"peak_height": [2 * per_height], "peak_area": [AREA * per_area]}
    path = andi(ordinate_values=VALUES, actual_sampling_interval=0.5, peak_retention_time=[120], **sizes)
    (peak,) = read(path)[0].vendor_peaks["Signal"]
    assert (peak.height, peak.area) == (pytest.approx((2, AREA)) if known else (None, None))


def test_a_trace_that_drops_to_zero_is_doubted_but_not_one_that_fades(andi):
    for values, doubts in ((np.append(VALUES[:400] + 0.1, [0] * 200), 1), (VALUES[200:], 0)):
        (found,) = read(andi(ordinate_values=values, actual_sampling_interval=0.5))
        assert sum(remark.doubtful for remark in found.remarks) == doubts


def test_uneven_times_and_the_peak_table_come_back(injection, tmp_path):
    ri = injection.traces[1]
    uneven = replace(ri, time_min=ri.time_min + 0.005 * (np.arange(ri.time_min.size) % 2))
    (found,) = read(write_andi(replace(injection, traces=(uneven,)), tmp_path / "a.cdf"))
    np.testing.assert_allclose(found.traces[0].time_min, uneven.time_min, atol=1e-5)
    for ours, true in zip(found.vendor_peaks[ri.name], injection.vendor_peaks[ri.name], strict=True):
        assert (ours.name, ours.area, ours.plates) == (
            true.name,
            pytest.approx(true.area),
            pytest.approx(true.plates),
        )


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [("20260322133000+0530", datetime(2026, 3, 22, 8, tzinfo=UTC)), ("1900,01,01,00:00:00+0000", None)],
)
def test_the_stamp_keeps_its_offset_and_a_placeholder_is_no_time(andi, stamp, expected):
    path = andi({"injection_date_time_stamp": stamp}, ordinate_values=VALUES, actual_sampling_interval=0.5)
    assert read(path)[0].acquired == expected


@pytest.mark.parametrize(
    ("variables", "kind", "reason"),
    [
        ({"ordinate_values": VALUES}, ReadError, "no sampling interval"),
        ({"ordinate_values": [1, 2, 9.97e36]}, IncompleteError, "never written"),
        ({"peak_retention_time": [1]}, ReadError, "holds no chromatogram"),
        ({"mass_values": [1]}, ReadError, "mass spectra"),
        ({"rainfall": [1]}, NotAnExportError, "not a chromatogram"),
    ],
)
def test_a_refusal_gives_the_true_reason(andi, variables, kind, reason):
    with pytest.raises(ReadError, match=reason) as caught:
        read(andi(**variables))
    assert type(caught.value) is kind

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from eluwatch.processing import Trace
from eluwatch.simulators import Chromatograph, Detector, DiodeArray


@pytest.fixture(scope="session")
def injection():
    """A short run with everything that an export can hold: RI, UV, spectra, oven, pump and a peak table."""
    instrument = Chromatograph(
        run_min=12,
        detector=Detector(rate_hz=0.5),
        diode_array=DiodeArray(first_nm=200, last_nm=212, step_nm=1.2, rate_hz=0.125),
        clock=datetime(2026, 3, 16, 14, 5, 9, tzinfo=UTC),
    )
    made = instrument.inject("STD 1").with_peak_table()
    (ri,) = made.traces
    uv = Trace("Detector A-Ch1", "mV", ri.time_min, ri.values[::-1] * 3, "uv", 254)
    return replace(made, traces=(uv, ri), vial="17", volume_ul=20.0, declared_role="standard")


@pytest.fixture
def written(tmp_path):
    """Saves text or bytes and returns the path."""

    def write(content, name="run.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write

import json
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eluwatch.daemon import wire
from eluwatch.processing import VendorPeak
from support.records import NOW, an_alert, an_injection, result_of


def through_text(document):
    return json.loads(json.dumps(document, allow_nan=False))


@given(sample=st.text(), area=st.floats(allow_nan=False), offset_min=st.integers(-720, 840))
def test_a_result_comes_back_equal_and_with_its_utc_offset(sample, area, offset_min):
    acquired = NOW.replace(microsecond=7).astimezone(timezone(timedelta(minutes=offset_min)))
    injection = an_injection(sample + "\0\udcff", acquired=acquired)
    result = result_of(injection, area=area, vendor=VendorPeak(9.4, mark="V"))
    back = wire.result_from_json(through_text(wire.result_to_json(result)))
    assert back == result
    assert back.acquired.utcoffset() == timedelta(minutes=offset_min)


def test_a_date_from_before_standard_time_keeps_its_instant():
    acquired = datetime(1899, 12, 30, tzinfo=ZoneInfo("Europe/Moscow"))  # 2 h 30 min 17 s ahead.
    result = replace(result_of(an_injection()), acquired=acquired)
    assert wire.result_from_json(wire.result_to_json(result)).acquired == acquired


def test_numpy_scalars_become_plain_numbers():
    result = result_of(an_injection(), plates=np.float32(2.5), clipped=np.True_, height=np.float64(3))
    [peak] = through_text(wire.injection_json(result))["channels"][0]["peaks"]
    assert (peak["plates"], peak["clipped"], peak["height"]) == (2.5, True, 3.0)


def test_a_document_from_before_a_field_existed_still_opens():
    result = result_of(an_injection())
    document = wire.result_to_json(result)
    del document["notes"], document["channels"][0]["peaks"][0]["clipped"]
    assert wire.result_from_json(document) == result


def test_an_alert_comes_back_equal():
    alert = an_alert(faults=("a",), hovering=("b",), cleared=NOW, source="\udcff.txt", occurrences=3)
    assert wire.alert_from_json(through_text(wire.alert_to_json(alert))) == alert


def test_the_public_shape_has_the_fixed_names_and_no_internal_ones():
    document = through_text(wire.injection_json(result_of(an_injection()), [an_alert()]))
    fixed = {
        "source": "exports/STD 1.txt",
        "sample": "STD 1",
        "acquired": "2026-03-02T08:00:00+02:00",
        "role": "standard",
        "verdict": "pass",
        "column_temperature_c": None,
    }
    assert fixed.items() <= document.items()
    [channel], [check], [alert] = document["channels"], document["checks"], document["alerts"]
    assert {"name": "RI", "unit": "mV", "points": 5}.items() <= channel.items()
    measured = {"name": "glucose", "retention_min": 9.41, "start_min": 9, "end_min": 9.9, "height": 51.2}
    absent = dict.fromkeys(["plates", "symmetry", "resolution", "signal_to_noise", "purity", "mass"])
    assert (measured | {"area": 880.1} | absent).items() <= channel["peaks"][0].items()
    assert {"id", "value", "limit", "verdict", "message"} <= check.keys()
    assert not {"raises_alert", "marginal", "any_role"} & check.keys()
    assert {"kind": "suitability", "cause": "column", "message": "Symmetry is 2.1."}.items() <= alert.items()


@pytest.mark.parametrize("figure", [float("nan"), float("inf"), -np.float32("inf")])
def test_a_figure_that_is_not_finite_is_null_in_public_and_kept_in_the_store(figure):
    result = result_of(an_injection(), area=figure)
    assert through_text(wire.injection_json(result))["channels"][0]["peaks"][0]["area"] is None
    back = wire.result_from_json(through_text(wire.result_to_json(result)))
    np.testing.assert_equal(back.channels[0].peaks[0].area, figure)


def test_the_public_shape_can_always_be_written_as_utf8():
    document = wire.injection_json(result_of(an_injection("Проба\udcff")), [an_alert(source="\udcfe")])
    assert "Проба\ufffd".encode() in json.dumps(document, ensure_ascii=False).encode()


def test_json_output_does_not_wait_for_the_database_library():
    code = "import sys, eluwatch.daemon.wire; sys.exit('sqlalchemy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

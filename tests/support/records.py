"""Small injections, results and alerts for tests that keep or send them and do not care for the science."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from eluwatch.config import Method, Station
from eluwatch.daemon.alert import Alert
from eluwatch.processing import Channel, Check, Injection, Peak, Result, Trace

NOW = datetime(2026, 3, 2, 12, 0, tzinfo=UTC)
MORNING = datetime(2026, 3, 2, 8, 0, tzinfo=timezone(timedelta(hours=2)))
METHOD = Method(peaks=[{"name": "glucose", "retention_min": 9.4, "limits": {"symmetry": "0.8 to 1.80"}}])


def station_in(folder, **settings):
    return Station(data_dir=folder, instruments=(), **settings)


def an_injection(sample="STD 1", minute=0, **fields):
    trace = Trace("RI", "mV", np.arange(5) / 10, [0.0, 1.5, 51.2, 1.25, 0.0])
    acquired = None if minute is None else MORNING + timedelta(minutes=minute)
    defaults = {"source": f"exports/{sample}.txt", "acquired": acquired, "traces": (trace,)}
    return Injection(sample=sample, **defaults | fields)


def result_of(injection, verdict="pass", **figures):
    measured = {"retention_min": 9.41, "start_min": 9.0, "end_min": 9.9, "height": 51.2, "area": 880.1}
    peak = Peak(name="glucose", baseline_start=0.0, baseline_end=0.1, **measured | figures)
    check = Check(
        id="symmetry:glucose", value=1.08, limit="0.8 to 1.8", verdict=verdict, message="1.08", marginal=True
    )
    return Result(
        source=injection.source,
        sample=injection.sample,
        acquired=injection.acquired,
        role="standard",
        verdict=verdict,
        identity=injection.identity,
        method=METHOD.name,
        method_version=METHOD.version,
        channels=(Channel(name="RI", unit="mV", points=5, start_min=0.0, end_min=0.4, peaks=(peak,)),),
        checks=(check,),
    )


def an_alert(id="a1", **fields):
    defaults = {"instrument": "HPLC-1", "title": "Symmetry", "message": "Symmetry is 2.1.", "raised": NOW}
    return Alert(id=id, kind="suitability", cause="column", **defaults | fields)


def record(tx, injection, verdict="pass", *, instrument="HPLC-1", sha256="0" * 64, recorded=NOW):
    return tx.add_result(instrument, injection, result_of(injection, verdict), METHOD, sha256, recorded)

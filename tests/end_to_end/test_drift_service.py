"""What the service has learned outlives it, and an event logged from outside starts a new normal."""

from eluwatch.config import load_station
from eluwatch.daemon.service import Service
from eluwatch.simulators import Chromatograph, write_table
from support.command import eluwatch

STATION = '[web]\nport = 0\n[[instruments]]\nname = "HPLC-1"\nfolders = ["exports"]\n'


def test_a_drift_across_restarts_is_one_alert_that_an_event_ends(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "station.toml").write_text(STATION)
    (tmp_path / "exports").mkdir()
    hplc = Chromatograph()

    def serve(count, **changes):
        for _ in range(count):
            injection = hplc.inject("STD", **changes).injection
            write_table(injection, tmp_path / "exports" / f"{injection.acquired:%d-%H%M}.csv")
        with Service(load_station("station.toml")) as service:
            assert service.wait_for_first_scan()
        return [
            (each["kind"], each["cause"], each["state"])
            for each in eluwatch("alerts", "--json").json["alerts"]
        ]

    assert serve(12) == []
    assert serve(2, flow_ml_min=0.615) == []
    assert serve(3, flow_ml_min=0.615) == [("drift", "flow", "open")]
    assert eluwatch("event", "service", "--when", hplc.clock.isoformat()).status == 0
    assert serve(3, flow_ml_min=0.615) == [("drift", "flow", "cleared")]

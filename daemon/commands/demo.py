"""`eluwatch demo`: the real service, watching what a virtual chromatograph exports."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eluwatch.daemon.commands import refuse

if TYPE_CHECKING:
    from rich.console import Console

    from eluwatch.daemon.store import Store
    from eluwatch.processing import Injection

_PATIENCE_S = 60

_STATION = """\
data_dir = "data"

[web]
port = {port}

[[instruments]]
name = "HPLC-1"
method = "sugars.toml"
folders = ["exports/hplc-1"]
incomplete_after_s = 2

[[instruments]]
name = "SEC-1"
method = "dextran.toml"
folders = ["exports/sec-1"]

[[instruments]]
name = "DAD-1"
folders = ["exports/dad-1"]

[[instruments]]
name = "HPLC-2"
method = "parabens.toml"
folders = ["exports/hplc-2"]
"""

_SUGARS = """\
name = "Sugars and acids"

[suitability]
replicates = 3

[temperature]
target_c = 55.0
tolerance_c = 1.0

[[peaks]]
name = "glucose"
retention_min = 9.4
limits = { plates = ">= 5000", symmetry = "0.8 to 1.8", area_rsd_percent = "<= 2.0" }

[[peaks]]
name = "lactate"
retention_min = 12.9
limits = { resolution = ">= 2.0" }
"""

_PARABENS = """\
name = "Parabens"

[[peaks]]
name = "uracil"
retention_min = 0.8
unretained = true

[[peaks]]
name = "methylparaben"
retention_min = 2.0

[[peaks]]
name = "ethylparaben"
retention_min = 2.8

[[peaks]]
name = "propylparaben"
retention_min = 4.0
limits = { plates = ">= 6000", symmetry = "0.8 to 1.8" }
"""


@dataclass(frozen=True)
class _Export:
    injection: "Injection"
    folder: str
    cut_short: bool = False


def _sugars() -> Iterator[str | _Export]:
    """A night's sequence: what to say, and what the data system exports."""
    from eluwatch.simulators import Chromatograph

    hplc = Chromatograph(seed=1)

    def run(sample: str, amount: float = 1.0, cut_short: bool = False, **changes: float) -> _Export:
        return _Export(hplc.inject(sample, amount, **changes).injection, "hplc-1", cut_short)

    yield "The sequence starts well."
    yield from (run("Blank", 0), run("STD 1"), run("STD 2"))
    yield "A fitting works loose, and the peaks begin to tail."
    yield from (run("STD 3", tailing=2.1), run("Batch 101", 0.9, tailing=2.1), run("STD 4", tailing=2.2))
    yield "The operator has had one message, tightens the fitting, and starts the standards again."
    yield from (run("STD 5"), run("STD 6"), run("STD 7"), run("Batch 101", 0.9))
    yield "Someone leaves the oven door ajar, and then shuts it."
    yield from (run("Batch 102", 1.1, temperature_c=52.6), run("Batch 103"))
    yield "The network drops while a file is being exported."
    yield run("Batch 104", cut_short=True)


def _dextran_method() -> str:
    from eluwatch.simulators import DEXTRANS, SEVEN_CALIBRANTS

    tables = (
        f'\n[[sec.standards]]\nsample = "{name}"\nmw = {DEXTRANS[name].mw:.0f}\n' for name in SEVEN_CALIBRANTS
    )
    return 'extends = "dextran-40"\n' + "".join(tables)


def _dextran() -> Iterator[str | _Export]:
    from eluwatch.simulators import DEXTRANS, SEVEN_CALIBRANTS, Polymer, SizeExclusion

    sec = SizeExclusion(seed=1)

    def run(sample: str, name: str | None = None) -> _Export:
        return _Export(sec.inject(sample, DEXTRANS[name or sample]).injection, "sec-1")

    yield "A third instrument calibrates for dextran 40, and runs the performance test."
    yield _Export(sec.marker().injection, "sec-1")
    yield from (run(name) for name in SEVEN_CALIBRANTS)
    yield from (run(f"PT {number}", "Performance") for number in (1, 2, 3))
    yield (
        "Before the batches the pump slows by 2 %, which alone would "
        "cost a fifth of Mw. Fresh markers cancel it."
    )
    sec.change(flow_ml_min=0.98 * sec.column.flow_ml_min)
    yield _Export(sec.marker().injection, "sec-1")
    yield from (run("Lot 7", "Product") for _ in range(3))
    yield "The next lot has the right Mw, but too many long chains."
    yield _Export(sec.inject("Lot 8", Polymer(41_000, 1.75)).injection, "sec-1")


def _purity() -> Iterator[str | _Export]:
    from eluwatch.simulators import UV_COMPOUNDS, purity_run

    def run(number: int, sample: str, percent: float = 0.0) -> _Export:
        main, hidden = UV_COMPOUNDS[0].absorption, UV_COMPOUNDS[-1].absorption
        made = purity_run(number, main=main, impurity=hidden, impurity_percent=percent, sample=sample)
        return _Export(made.injection, "dad-1")

    yield (
        "A second instrument has a diode array. In its last sample, 0.5 % of something hides under the peak."
    )
    yield from (run(1, "STD 1"), run(2, "Tablets 31"), run(3, "Tablets 32", 0.5))


def _drift() -> Iterator[str | list[_Export]]:
    """Drift shows only over many runs, so they are exported in batches."""
    from eluwatch.simulators import ReversedPhase

    hplc = ReversedPhase(seed=1)

    def run(**changes: float) -> _Export:
        return _Export(hplc.inject("STD", **changes).injection, "hplc-2")

    yield "A fourth instrument injects one standard again and again, and the service learns what is usual."
    yield [run() for _ in range(24)]
    yield "Its oven runs 1.5 °C warm. Every limit is still met, but the peaks come early."
    yield [run(temperature_c=31.5) for _ in range(4)]
    yield "The oven is mended."
    yield [run() for _ in range(10)]
    yield "Then the column begins to wear out. No limit is broken yet."
    yield [run(age=0.015 * number) for number in range(1, 25)]


def demo(
    folder: Annotated[
        Path | None,
        typer.Option(
            "--dir", metavar="FOLDER", help="Keep the settings, exports and results in this folder."
        ),
    ] = None,
) -> None:
    """Watch a virtual chromatograph whose sequence goes wrong. Needs no instrument and no set-up."""
    import tempfile

    if folder is None:
        with tempfile.TemporaryDirectory(prefix="eluwatch-demo-", ignore_cleanup_errors=True) as scratch:
            _play(Path(scratch))
        print("To keep its files and look through them: eluwatch demo --dir FOLDER")
        print("To check an export of your own:          eluwatch check FILE")
        return
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        refuse(f"{folder} is in use already. Name a new or empty folder.")
    _play(folder)
    station, exports, method = folder / "station.toml", folder / "exports" / "hplc-1", folder / "sugars.toml"
    print(f'Try these:\n  eluwatch history --config "{station}"\n  eluwatch alerts --config "{station}"')
    print(f'  eluwatch calibration show --config "{station}"')
    print(f'  eluwatch purity "{folder / "exports" / "dad-1"}" --plot "{folder / "pictures"}"')
    print(f'  eluwatch check "{exports}" --method "{method}" --plot "{folder / "pictures"}"')


def _play(folder: Path) -> None:
    import socket

    from eluwatch.config import load_station
    from eluwatch.daemon import terminal
    from eluwatch.daemon.logs import logging_to
    from eluwatch.daemon.service import Service

    with socket.socket() as probe:  # A free port, since a real service may be running on the usual one.
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    try:
        for name in ("data", "exports/hplc-1", "exports/sec-1", "exports/dad-1", "exports/hplc-2"):
            (folder / name).mkdir(parents=True)
        (folder / "station.toml").write_text(_STATION.format(port=port), encoding="utf-8")
        (folder / "sugars.toml").write_text(_SUGARS, encoding="utf-8")
        (folder / "parabens.toml").write_text(_PARABENS, encoding="utf-8")
        (folder / "dextran.toml").write_text(_dextran_method(), encoding="utf-8")
    except OSError as error:
        refuse(f"{folder} could not be written to: {error.strerror}.")
    station, console = load_station(folder / "station.toml"), terminal.console()
    with logging_to(station.data_dir, screen=False), Service(station) as service:
        service.wait_until_watching()
        console.print(
            "A virtual chromatograph exports to a folder, faster than life, and the service watches it."
        )
        screen = _Screen(console, service.store)
        for step in chain(_sugars(), _purity(), _dextran(), _drift()):
            if isinstance(step, str):
                console.print()
                console.print(terminal.plain(step, "bold"))
            elif isinstance(step, list):
                for number, each in enumerate(step, screen.injections + 1):
                    _export(each, folder / "exports", number)
                screen.await_batch(len(step))
            else:
                _export(step, folder / "exports", screen.injections + 1)
                screen.await_news()
        injections, alerts = service.store.count_injections(), service.store.count_alerts()
    console.print(f"\nThe service recorded {injections} injections and raised {alerts} alerts.")


def _export(step: _Export, exports: Path, number: int) -> None:
    from eluwatch.simulators import write_shimadzu

    name = f"{number:02d} {step.injection.sample}.txt"
    if step.cut_short:
        whole = write_shimadzu(step.injection, exports / name).read_bytes()
        (exports / name).unlink()
        (exports / step.folder / name).write_bytes(whole[: len(whole) // 3])
    else:
        write_shimadzu(step.injection, exports / step.folder / name)


def _wait_until(is_recorded: Callable[[], bool]) -> None:
    import time

    deadline = time.monotonic() + _PATIENCE_S
    while not is_recorded():
        if time.monotonic() > deadline:
            refuse(f"The service has not taken up the file within {_PATIENCE_S} s.")
        time.sleep(0.05)


class _Screen:
    """Prints what the service records, as it appears in the store."""

    def __init__(self, console: "Console", store: "Store") -> None:
        self._console = console
        self._store = store
        self._states: dict[str, str] = {}
        self.injections = 0

    def await_news(self) -> None:
        store, known = self._store, (self.injections, len(self._states))
        _wait_until(lambda: (store.count_injections(), store.count_alerts()) != known)
        for row in self._new_rows():
            self._print_injection(row)
        self._print_alerts()

    def await_batch(self, count: int) -> None:
        from eluwatch.daemon import terminal

        _wait_until(lambda: self._store.count_injections() >= self.injections + count)
        verdicts = Counter(row["verdict"] for row in self._new_rows())
        tally = ", ".join(f"{number} {verdict}" for verdict, number in verdicts.items())
        self._console.print(terminal.plain(f"  {count} injections: {tally}."))
        self._print_alerts()

    def _new_rows(self) -> Iterator[dict[str, Any]]:
        while row := self._store.injection_json(self.injections + 1):
            self.injections += 1
            yield row

    def _print_alerts(self) -> None:
        for alert in reversed(self._store.alerts_json()):
            if self._states.get(alert["id"]) != alert["state"]:
                self._states[alert["id"]] = alert["state"]
                self._print_alert(alert)

    def _print_injection(self, row: dict[str, Any]) -> None:
        from rich.text import Text

        from eluwatch.daemon import terminal, wire

        unmet = wire.deciding(row)
        why = f"  {unmet[0]['message'].partition('. ')[0].rstrip('.')}." if unmet else ""
        masses = [peak["mass"] for channel in row["channels"] for peak in channel["peaks"] if peak["mass"]]
        if row["sec"] and row["sec"]["made"]:
            why = f"  {row['sec']['made']['checks'][0]['message']}"
        elif masses:
            why = "  Mw {mw:.0f}, high {mw_high:.0f}, low {mw_low:.0f}.".format(**masses[0]) + why[1:]
        elif not why and (tested := [c for c in row["checks"] if c["id"].startswith("purity:")]):
            why = f"  {tested[0]['message']}"
        start = f"  {terminal.when(row['acquired'])[-5:]}  {row['sample']:<12}"
        self._console.print(Text.assemble(start, terminal.state(row["verdict"]), why))

    def _print_alert(self, alert: dict[str, Any]) -> None:
        from rich.panel import Panel

        from eluwatch.daemon import terminal

        if alert["state"] == "open":
            title = f"ALERT: {alert['kind']}"
            message = terminal.plain(alert["message"])
            self._console.print(
                Panel(message, title=title, title_align="left", border_style="red", width=100)
            )
        else:
            self._console.print(terminal.plain(f"         The {alert['kind']} alert has cleared.", "green"))

"""What the demo prints."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.panel import Panel
from rich.text import Text

from eluwatch.daemon import wire
from eluwatch.daemon.commands import refuse
from eluwatch.daemon.display import terminal
from eluwatch.daemon.store import Store

_PATIENCE_S = 60


def wait_until(is_recorded: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not is_recorded():
        if time.monotonic() > deadline:
            refuse(f"The service has not answered within {_PATIENCE_S} s.")
        time.sleep(0.05)


class Screen:
    """Prints what the service records, as it appears in the store."""

    def __init__(self, console: Console, store: Store) -> None:
        self._console = console
        self._store = store
        self._states: dict[str, str] = {}
        self.injections = 0
        self.unmentioned: set[str] = set()
        """The instruments whose turn has not come."""

    def say(self, sentence: str) -> None:
        self._console.print()
        self._console.print(terminal.plain(sentence, "bold"))

    def tell(self, sentence: str) -> None:
        self._console.print(terminal.plain(f"  {sentence}"))

    def await_injection(self) -> None:
        wait_until(lambda: self._store.count_injections() > self.injections)
        self.await_news()

    def _alerts(self) -> list[dict[str, Any]]:
        return [each for each in self._store.alerts_json() if each["instrument"] not in self.unmentioned]

    def await_alert(self, kind: str, state: str, instrument: str) -> None:
        wanted = (kind, state, instrument)
        wait_until(lambda: any((a["kind"], a["state"], a["instrument"]) == wanted for a in self._alerts()))
        self._print_alerts()

    def await_news(self) -> None:
        known = (self.injections, len(self._states))
        wait_until(lambda: (self._store.count_injections(), len(self._alerts())) != known)
        for row in self._new_rows():
            self._print_injection(row)
        self._print_alerts()

    def await_batch(self, count: int) -> None:
        wait_until(lambda: self._store.count_injections() >= self.injections + count)
        verdicts = Counter(row["verdict"] for row in self._new_rows())
        tally = ", ".join(f"{number} {verdict}" for verdict, number in verdicts.items())
        self._console.print(terminal.plain(f"  {count} injections: {tally}."))
        self._print_alerts()

    def _new_rows(self) -> Iterator[dict[str, Any]]:
        while row := self._store.injection_json(self.injections + 1):
            self.injections += 1
            yield row

    def _print_alerts(self) -> None:
        for alert in reversed(self._alerts()):
            before, self._states[alert["id"]] = self._states.get(alert["id"]), alert["state"]
            # One that came and went before its instrument's turn is no part of the story.
            if before != alert["state"] and "open" in (before, alert["state"]):
                self._print_alert(alert)

    def _print_injection(self, row: dict[str, Any]) -> None:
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
        if alert["state"] == "open":
            title = f"ALERT: {alert['kind']}"
            message = terminal.plain(alert["message"])
            self._console.print(
                Panel(message, title=title, title_align="left", border_style="red", width=100)
            )
        else:
            self._console.print(terminal.plain(f"         The {alert['kind']} alert has cleared.", "green"))

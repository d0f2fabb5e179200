"""The watch over the courier: a thread that has died or hangs, and a target that takes nothing."""

from collections.abc import Callable

from eluwatch.daemon.display.times import span
from eluwatch.daemon.upkeep.office import Office
from eluwatch.daemon.upkeep.troubles import Findings, Trouble

PATIENCE_S = 600.0
"""A restart of a mail server is over sooner."""


def _undelivered(label: str, cause: str, for_s: float) -> Trouble:
    return Trouble(
        f"notifications to {label} are not being delivered",
        f"notifications to {label} have not got through for {span(for_s / 60)} ({cause.rstrip('.')}), so "
        "whoever reads them there hears of no fault. They wait, and are tried again every minute. Check the "
        "server, and try it with `eluwatch notify test`. This alert clears when they are delivered.",
    )


class CourierWatch:
    name = "the delivery of notifications"

    def __init__(self, office: Callable[[], Office | None], revive: Callable[[], None]) -> None:
        """`revive` has it done on another thread, since the courier may be waiting for the store."""
        self._office, self._revive = office, revive
        self._failing_s: dict[str, float] = {}
        self.findings: Findings = {}

    def problems(self) -> list[str]:
        """For /healthz, and so they stop the heartbeat: there may be no other way left to tell anybody."""
        return [f"The {trouble.title}." for trouble in self.findings.values() if trouble]

    def tend(self, elapsed_s: float, patience_s: float) -> str | None:
        if (office := self._office()) is None:
            return None
        obstacles = office.courier.obstacles()
        self._failing_s = {label: self._failing_s.get(label, 0.0) + elapsed_s for label in obstacles}
        self.findings = {
            f"delivery/{label}": _undelivered(label, obstacles[label], for_s) if for_s >= PATIENCE_S else None
            for label, for_s in self._failing_s.items()
        }
        if dead := office.courier.dead():
            self._revive()
            return f"to {', '.join(dead)} has died, and is started again"
        if max([each.age(elapsed_s) for each in office.courier.pulses], default=0.0) >= patience_s:
            return "hangs for one of the targets"
        return None

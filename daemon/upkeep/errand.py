"""A call that may hang for ever, on a disk, a database or a server, made so that nothing waits for it."""

from collections.abc import Callable

import structlog

from eluwatch.daemon.upkeep.pulse import Pulse

log = structlog.get_logger("eluwatch")


class Errand:
    """One call at a time, so that a hang costs one thread however long it lasts."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._pulse = Pulse()
        self._fault: type[Exception] | None = None
        self.began = float("-inf")

    @property
    def busy(self) -> bool:
        return self._pulse.alive

    def start(self, now: float, job: Callable[[], None]) -> None:
        """Does nothing while the last one is still out."""
        if not self.busy:
            self.began = now
            self._pulse.start(f"vitals {self._name}", lambda: self.run(job))

    def run(self, job: Callable[[], None]) -> None:
        """On the caller's thread. A mistake of ours is logged once, and not every five seconds."""
        try:
            job()
        except Exception as error:
            if type(error) is not self._fault:
                log.exception("A fault in eluwatch itself; please report it", part=self._name)
            self._fault = type(error)

    def wait(self, timeout_s: float) -> None:
        self._pulse.join(timeout_s)

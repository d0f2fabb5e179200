"""A recurring job on a thread of its own, so that one that hangs holds up no other."""

import threading
from collections.abc import Callable

import structlog

from eluwatch.daemon.display.times import span
from eluwatch.daemon.instrument.worker import problem_in
from eluwatch.daemon.store import StoreError
from eluwatch.daemon.upkeep.pulse import Pulse

_STRIKES = 3

log = structlog.get_logger("eluwatch")


class Chore:
    def __init__(self, name: str, job: Callable[[], object], *, may_take_s: float = 0.0) -> None:
        """`name` is the subject of a sentence. A job that meets a StoreError is tried again in its turn."""
        self.name = name
        self._job, self._may_take_s = job, may_take_s
        self._asked = threading.Event()
        self._stopping = False
        self._pulse = Pulse()
        self._problem: str | None = None
        self._faults = 0

    def start(self) -> None:
        self._pulse.start(self.name, self._run)

    def ask(self) -> None:
        self._asked.set()

    def stop(self) -> None:
        self._stopping = True
        self._asked.set()

    def join(self, timeout_s: float) -> None:
        self._pulse.join(timeout_s)

    def _run(self) -> None:
        while self._pulse.rest(self._asked):
            self._asked.clear()
            if self._stopping:
                return
            try:
                self._job()
            except Exception as error:
                ours = not isinstance(error, StoreError)
                if (problem := problem_in(error)) != self._problem and not self._stopping:
                    log.error(f"{self.name.capitalize()} will be tried again. {problem}", exc_info=ours)
                self._problem, self._faults = problem, self._faults + 1 if ours else 0
            else:
                self._problem, self._faults = None, 0

    def tend(self, elapsed_s: float, patience_s: float) -> str | None:
        """One that hangs is not replaced: if it woke, two would be at the same job."""
        if self._pulse.ended:
            self.start()
            return "has died, and is started again"
        if (still_s := self._pulse.age(elapsed_s)) >= patience_s + self._may_take_s:
            return f"has made no progress for {span(still_s / 60)}"
        return "keeps failing" if self._faults >= _STRIKES else None

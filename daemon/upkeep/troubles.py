"""What supervision finds, and which of it becomes an alert: each trouble once, however often it returns."""

import math
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from eluwatch.daemon.upkeep.notices import Notice, Notices

PREFIX = "supervision/"
_RELAPSE_S = 3600.0
_PROOFS_S = (0.0, 600.0, 3600.0)
"""For how long all must be well before an alert clears: longer with each relapse within the hour."""


@dataclass(frozen=True)
class Trouble(Notice):
    by_hand: bool = False
    """A person causes it and mends it, and expects its alert to clear at once."""


Findings = Mapping[str, Trouble | None]
"""By key. None means that it is too soon to say. Of a key that is not there, all is well."""


@dataclass
class _Case:
    untold: Trouble | None
    relapses: int = 0
    well_s: float | None = None
    by_hand: bool = False

    @property
    def over(self) -> bool:
        proof_s = 0.0 if self.by_hand else _PROOFS_S[min(self.relapses, len(_PROOFS_S) - 1)]
        return self.well_s is not None and self.well_s >= proof_s


class Troubles:
    """`update` waits for nothing. What it has found is kept until `tell` has got it into the store."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._now_s = 0.0
        self._cases: dict[str, _Case] = {}
        self._closed: dict[str, tuple[float, int]] = {}

    def adopt(self, keys: Iterable[str]) -> None:
        """The keys of alerts that are open from before the start, which clear like any other."""
        with self._lock:
            for key in keys:
                if key.startswith(PREFIX):
                    self._cases.setdefault(key.removeprefix(PREFIX), _Case(None))

    def update(self, findings: Findings, elapsed_s: float) -> bool:
        """Whether there is something to tell."""
        with self._lock:
            self._now_s += elapsed_s
            for key, trouble in findings.items():
                if trouble and key not in self._cases:
                    closed_s, relapses = self._closed.pop(key, (-math.inf, 0))
                    relapses = relapses + 1 if self._now_s - closed_s < _RELAPSE_S else 0
                    self._cases[key] = _Case(trouble, relapses, by_hand=trouble.by_hand)
            for key, case in self._cases.items():
                case.well_s = None if key in findings else (case.well_s or 0.0) + elapsed_s
            return any(case.untold or case.over for case in self._cases.values())

    def tell(self, notices: Notices) -> None:
        """After a StoreError it can be called again."""
        with self._lock:
            cases = list(self._cases.items())
        # Oldest first, so that the end of one refusal is not heard after the next.
        for key, case in cases:
            if trouble := case.untold:
                notices.fault(PREFIX + key, trouble.title, trouble.message, critical=trouble.critical)
                case.untold = None
            if case.over:
                notices.mended(PREFIX + key)
                with self._lock:
                    del self._cases[key]
                    if not case.by_hand:
                        self._closed[key] = self._now_s, case.relapses

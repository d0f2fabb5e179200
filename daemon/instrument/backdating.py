"""Telling a data system whose clock has been set back from old files that arrive late."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from eluwatch.daemon.display.times import local_time
from eluwatch.daemon.pipeline import HISTORY_LENGTH
from eluwatch.processing import Injection, Result

TITLE = "the data system's clock seems to have been set back"
_LEAST_STEP = timedelta(hours=2)
"""More than the end of summer time. A smaller step has soon been caught up with."""
_JUST_ENDED = timedelta(minutes=15)
_SHORTEST_CYCLE = timedelta(seconds=30)
_PACE_TOLERANCE = 0.1
_RUNS_AT_PACE = 3
_FAR = timedelta(days=1)


@dataclass(frozen=True)
class Timing:
    acquired: datetime
    ended: datetime
    """Both by the data system's clock."""
    arrived: datetime
    """By this computer's."""

    @classmethod
    def of(cls, injection: Injection, arrived: datetime) -> Self | None:
        if (acquired := injection.acquired) is None:
            return None
        try:
            return cls(acquired, acquired + timedelta(minutes=injection.end_min), arrived)
        except OverflowError:
            return None

    def keeps_pace_with(self, before: Self) -> bool:
        """Copies come as fast as they are made, and new runs as fast as they are run."""
        cycle = self.ended - before.ended
        waited = self.arrived - before.arrived
        return cycle >= _SHORTEST_CYCLE and abs(waited - cycle) <= _PACE_TOLERANCE * cycle


class Dates:
    """Of one source of runs. It takes evidence to believe in a step: an old pass must clear no alert."""

    def __init__(self, latest: datetime | None) -> None:
        self._latest = latest
        self._behind: list[Timing] = []
        """The latest runs, if they are dated well before `_latest` and have kept pace with each other."""

    def _behind_with(self, run: Timing) -> list[Timing]:
        if self._latest is None or self._latest - run.acquired < _LEAST_STEP:
            return []
        return [*self._behind, run] if self._behind and run.keeps_pace_with(self._behind[-1]) else [run]

    def step_shown_by(self, run: Timing) -> str | None:
        """The alert's message, if this run shows that the clock has been set back."""
        if self._latest is None or not (behind := self._behind_with(run)):
            return None
        is_of_now = abs(run.arrived - run.ended) < _JUST_ENDED and self._latest - run.arrived > _LEAST_STEP
        if not is_of_now and len(behind) < _RUNS_AT_PACE:
            return None
        return (
            f"{TITLE}. New injections are dated from {local_time(behind[0].acquired)} on, but one that was "
            f"recorded before them is dated {local_time(self._latest)}. Each is judged by what is dated "
            "before it, so the wrong standards, blank or calibration may be used. Check the data system's "
            "date and time, and the open alerts. Review these injections by hand, and run the standards "
            "again. This alert clears when new injections no longer fall among the earlier ones."
        )

    def note(self, run: Timing, *, is_step: bool) -> None:
        """Call once the run is recorded."""
        self._behind = [] if is_step else self._behind_with(run)[-_RUNS_AT_PACE:]
        self._latest = run.acquired if is_step else max(run.acquired, self._latest or run.acquired)


def is_in_the_clear(run: Timing, results: Sequence[Result]) -> bool:
    """Whether it comes after all the results, but for a few that a wrong clock has put far ahead."""
    later = [each.acquired for each in results if each.acquired and each.acquired > run.acquired]
    if not later:
        return True
    leave_room = len(later) < HISTORY_LENGTH / 2
    return leave_room and abs(run.arrived - run.acquired) < _FAR and min(later) - run.acquired > _FAR

"""The pipeline with its history in memory, as `eluwatch check` runs it: one entry for each injection."""

from collections.abc import Iterator

from eluwatch.config import Method
from eluwatch.daemon.alert import Alert
from eluwatch.daemon.pipeline import Pipeline
from eluwatch.processing import Injection, Result
from eluwatch.processing.drift.state import DriftState
from eluwatch.processing.sec.records import Calibration


class Sequence:
    def __init__(self, method: Method, calibration: Calibration | None = None) -> None:
        self.checked: list[tuple[Result, tuple[Alert, ...]]] = []
        """The final result of each injection, with the alerts that it newly raised."""
        self._pipeline = Pipeline("", method, one_sequence=True)
        self._may_wait: dict[str, tuple[int, Injection]] = {}
        if calibration:
            self._pipeline.add_calibration(calibration)

    @property
    def drift(self) -> DriftState:
        return self._pipeline.drift

    def add(self, injection: Injection) -> Iterator[tuple[Injection, Result]]:
        """Checks it, and then again whatever has waited for it. Yields each as it is done."""
        outcome = self._pipeline.process(injection)
        assert outcome.result is not None
        self._pipeline.commit(outcome)
        if outcome.result.sec:
            self._may_wait[injection.identity] = (len(self.checked), injection)
        self.checked.append((outcome.result, outcome.raised))
        yield injection, outcome.result
        while due := self._pipeline.next_due():
            place, injection = self._may_wait[due.identity]
            outcome = self._pipeline.process(injection)
            assert outcome.result is not None
            self._pipeline.commit(outcome)
            # An alert that only said what it was waiting for is void with the first result.
            still = {check.message for check in outcome.result.checks if check.raises_alert}
            kept = [alert for alert in self.checked[place][1] if any(each in alert.message for each in still)]
            self.checked[place] = (outcome.result, (*kept, *outcome.raised))
            yield injection, outcome.result

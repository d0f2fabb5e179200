"""In the service, the files of one injection come one by one: some lie in the queue, some are recorded."""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from eluwatch.daemon.instrument.recorder import Recorder
from eluwatch.daemon.store import SignalDroppedError, Store, packing
from eluwatch.drivers.exports.joining import is_auxiliary, join, with_twin
from eluwatch.processing import Injection, Result

MOST_WAITING = 8
_WAITING = "waiting_channels"


class Siblings:
    def __init__(self, instrument: str, store: Store, recorder: Recorder) -> None:
        self._instrument = instrument
        self._store = store
        self._recorder = recorder
        self._waiting: list[Injection] = []
        for format, packed in store.state(instrument, _WAITING) or ():
            with suppress(ValueError):  # A damaged entry must not keep the service from starting.
                self._waiting.append(packing.unpack_injection(b64decode(packed), format))

    def _save(self, waiting: list[Injection]) -> None:
        """In the store, because their files count as dealt with, and a restart does not read them again."""
        packed = [(packing.FORMAT, b64encode(packing.pack_injection(each)).decode()) for each in waiting]
        with self._store.transaction() as transaction:
            transaction.set_state(self._instrument, _WAITING, packed)
        self._waiting = waiting

    def keep(self, auxiliary: Injection) -> None:
        """A temperature or a pressure that has come before its chromatogram."""
        self._save([*self._waiting, auxiliary][-MOST_WAITING:])

    def recorded(self, injection: Injection) -> None:
        sources = {part.source for part in injection.parts}
        if any(each.source in sources for each in self._waiting):
            self._save([each for each in self._waiting if each.source not in sources])

    def completed(self, injection: Injection) -> Injection:
        """With the channels that earlier files of the same run have brought."""
        recorded = None
        if earlier := earlier_file_of(injection, self._recorder.results):
            id, _ = self._store.latest_version(self._instrument, earlier.identity)
            with suppress(SignalDroppedError):
                recorded = self._store.injection(id)
        return completed(injection, recorded, self._waiting)


def completed(injection: Injection, recorded: Injection | None, waiting: Sequence[Injection]) -> Injection:
    """The very same object if neither the recorded run nor a waiting file adds anything."""
    if recorded:
        injection = join(recorded, injection) or with_twin(recorded, injection)
    for auxiliary in waiting if not is_auxiliary(injection) else ():
        if joined := join(injection, auxiliary):
            injection = replace(joined, source=injection.source)
    return injection


def earlier_file_of(injection: Injection, results: Sequence[Result]) -> Result | None:
    """The result that may have come from another file of the same run."""
    results = [each for each in results if not each.live]
    if injection.acquired is None:
        again = [r for r in results if any(injection.source == file.source for file in r.files)]
        results = again or results[-1:]
    same = (r for r in reversed(results) if (r.sample, r.acquired) == (injection.sample, injection.acquired))
    return next(same, None)

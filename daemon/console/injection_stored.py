"""A stored result with its signal and the method of its day."""

import threading
from dataclasses import dataclass, replace
from functools import lru_cache

from fastapi import HTTPException
from pydantic import ValidationError

from eluwatch.config import Method
from eluwatch.daemon.console.access import Viewer
from eluwatch.daemon.console.evidence import Evidence
from eluwatch.daemon.console.site import Here
from eluwatch.daemon.store import SignalDroppedError, Store, StoreError
from eluwatch.daemon.store.browse import Entry
from eluwatch.processing import Injection

# A page asks for its charts all at once. They wait for one decoding, and do not each make their own.
_DECODING = threading.Lock()


@dataclass(frozen=True)
class Stored:
    evidence: Evidence
    problems: tuple[str, ...] = ()
    dropped: str = ""
    """Says that the signal was removed for its age, which is no fault."""


def entry_of(store: Store, id: int) -> Entry:
    for entry in store.browse.entries([id]):
        return entry
    raise HTTPException(404, f"No injection has the number {id}.")


@lru_cache(maxsize=2)  # Few, since one run's spectra can take a hundred megabytes.
def _decoded(store: Store, id: int) -> Stored:
    entry_of(store, id)
    return _with_method(store, id, store.injection(id))


def _with_method(store: Store, id: int, injection: Injection, *problems: str) -> Stored:
    result = store.result(id)
    try:
        method = Method.model_validate(store.method_settings(id) | {"name": result.method})
    except ValidationError:
        method = Method(name=result.method)
        problems += ("This release cannot read the method of that time, so some charts may be missing.",)
    return Stored(Evidence(injection, result, method), problems)


def stored(store: Store, id: int) -> Stored:
    """Without its signal, a result still has its figures to show."""
    try:
        with _DECODING:
            return _decoded(store, id)
    except SignalDroppedError as error:
        return replace(_with_method(store, id, Injection(source="")), dropped=str(error))
    except StoreError as error:
        problem = f"The signal cannot be shown, but the figures are as recorded. {error}"
        return _with_method(store, id, Injection(source=""), problem)


def stored_evidence(site: Here, _: Viewer, id: int) -> Evidence:
    return stored(site.store, id).evidence

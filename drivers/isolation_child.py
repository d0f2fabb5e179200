"""The child's side of `isolation`, and what passes between the two."""

import contextlib
import faulthandler
import os
import pickle
import pkgutil
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from eluwatch.config import Reading
from eluwatch.drivers.errors import ReadError
from eluwatch.processing import Injection

READY = b"eluwatch reader ready\n"
# The parent's limit comes first, for its clearer message.
_GRACE_S = 2.0


@dataclass(frozen=True)
class Request:
    path: Path
    reading: Reading | None
    working_folder: Path | None
    time_zone: str | None
    timeout_s: float
    timeout_s_per_mb: float


@dataclass(frozen=True)
class Answer:
    injections: list[Injection]
    error: ReadError | None = None
    cause: OSError | None = None
    """Pickling drops an error's cause, and the cause's Windows code."""
    winerror: int | None = None

    def injections_or_raise(self) -> list[Injection]:
        if self.error is None:
            return self.injections
        if sys.platform == "win32" and self.cause is not None and self.winerror is not None:
            self.cause.winerror = self.winerror
        raise self.error from self.cause


def _send(pipe: BinaryIO, message: object) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


def _end_with(parent: int) -> None:
    # Not by reading the pipe: on Windows a pending read can block the loading of a library.
    try:
        if sys.platform == "win32":
            import _winapi

            _winapi.WaitForSingleObject(
                _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE
            )
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
    except OSError:
        return  # The closed pipe and the time limit remain.
    os._exit(0)


def _crash_quietly() -> None:
    """No dialog that waits for a click, and no dump."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.SetErrorMode(msvcrt.SEM_FAILCRITICALERRORS | msvcrt.SEM_NOGPFAULTERRORBOX)
    else:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _follow_parent(request: Request) -> None:
    if request.working_folder is not None:
        os.chdir(request.working_folder)
    if sys.platform != "win32":
        if request.time_zone is None:
            os.environ.pop("TZ", None)
        else:
            os.environ["TZ"] = request.time_zone
        time.tzset()


def _size_mb(path: Path) -> float:
    size = 0
    with contextlib.suppress(OSError, ValueError):
        size = sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))
    return size / 1e6


def _answer(read: Callable[[Path, Reading | None], list[Injection]], request: Request) -> Answer:
    try:
        return Answer(read(request.path, request.reading))
    except ReadError as error:
        cause = error.__cause__ if isinstance(error.__cause__, OSError) else None
        return Answer([], error, cause, getattr(cause, "winerror", None))


def serve(function: str, parent: int) -> None:
    """Answers each request twice: with the time that its file is allowed, then with the outcome."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1):
        os.dup2(nowhere, stream)
    _crash_quietly()
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    read = pkgutil.resolve_name(function)
    answers.write(READY)
    answers.flush()
    while requests.peek(1):
        request: Request = pickle.load(requests)
        _follow_parent(request)
        allowed_s = float(request.timeout_s + request.timeout_s_per_mb * _size_mb(request.path))
        _send(answers, allowed_s)
        # A hang in compiled code stops Python's threads, so an orphan needs a timer that is not one of them.
        faulthandler.dump_traceback_later(allowed_s + _GRACE_S, exit=True, file=nowhere)
        _send(answers, _answer(read, request))
        faulthandler.cancel_dump_traceback_later()

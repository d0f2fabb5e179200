"""The service's log: one readable line for each thing that happened, on the screen and in a file."""

import logging
import logging.handlers
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import structlog
from structlog.typing import EventDict, WrappedLogger

LOG_FILE = "eluwatch.log"
_FILE_BYTES = 5_000_000
_OLD_FILES = 5

# Apprise's own lines can quote a URL with its secret. What a user needs of these is logged by their callers.
_LIBRARY_LEVELS = {
    "apprise": logging.CRITICAL + 1,
    "urllib3": logging.CRITICAL + 1,
    "apscheduler": logging.ERROR,
    "uvicorn": logging.ERROR,
    "uvicorn.error": logging.ERROR,
}
_PASSWORDS = (
    (re.compile(r"(://[^\s/:@]*:)\S+@"), r"\1***@"),
    (re.compile(r"([?&](?:pass(?:word)?|token|secret|(?:api)?key)=)[^\s&\"]+", re.IGNORECASE), r"\1***"),
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def _one_line(value: object) -> str:
    """A sample's name must not be able to forge a line of the log or steer the terminal."""
    return _CONTROL.sub(lambda sign: sign[0].encode("unicode_escape").decode("ascii"), str(value))


def _render(_: WrappedLogger, level: str, entry: EventDict) -> str:
    event = _one_line(entry.pop("event", ""))
    if instrument := entry.pop("instrument", None):
        event = f"{_one_line(instrument)}: {event}"
    trace = entry.pop("exception", "")
    details = []
    for key, value in entry.items():
        text = _one_line(value)
        details.append(f'{key}="{text}"' if " " in text or not text else f"{key}={text}")
    now = datetime.now().astimezone().isoformat(sep=" ", timespec="seconds")
    line = f"{now} {level:<7} {event}  {' '.join(details)}".rstrip()
    line += "".join(f"\n    {_one_line(row)}" for row in trace.splitlines())
    for pattern, replacement in _PASSWORDS:
        line = pattern.sub(replacement, line)
    return line


@contextmanager
def logging_to(data_dir: Path, *, screen: bool = True) -> Iterator[None]:
    """Sends the process's log to a rotating file in `data_dir`, and to standard error if `screen`."""
    handlers: list[logging.Handler] = [
        # Opened at the first line, when the service has made the folder and has it to itself.
        logging.handlers.RotatingFileHandler(
            data_dir / LOG_FILE, maxBytes=_FILE_BYTES, backupCount=_OLD_FILES, encoding="utf-8", delay=True
        )
    ]
    # A Windows program without a console has no standard error.
    if screen and sys.stderr is not None:
        handlers.append(logging.StreamHandler(sys.stderr))
    formatter = structlog.stdlib.ProcessorFormatter(
        processors=[
            structlog.stdlib.ProcessorFormatter.remove_processors_meta,
            structlog.processors.format_exc_info,
            _render,
        ]
    )
    root = logging.getLogger()
    wanted = {"": logging.WARNING, "eluwatch": logging.INFO, **_LIBRARY_LEVELS}
    levels = {name: logging.getLogger(name).level for name in wanted}
    configuration = dict(structlog.get_config())
    for name, level in wanted.items():
        logging.getLogger(name).setLevel(level)
    for handler in handlers:
        handler.setFormatter(formatter)
        root.addHandler(handler)
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=lambda *_: logging.getLogger("eluwatch"),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    try:
        yield
    finally:
        structlog.configure(**configuration)
        for handler in handlers:
            root.removeHandler(handler)
            handler.close()
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)

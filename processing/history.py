"""What came before an injection, as far as its checks need to know."""

from dataclasses import dataclass

from eluwatch.processing.injection import Injection
from eluwatch.processing.result import Result


@dataclass(frozen=True)
class History:
    sequence: tuple[Result, ...] = ()
    """The earlier injections of the same sequence, oldest first."""
    blank: Injection | None = None
    """The latest blank among them, whose signal gives the noise for S/N."""
    standards: tuple[Result, ...] = ()
    """The standards of the latest sequence that had any, which may be this one. They decide suitability."""

"""The file in a reader's hands, and the ways of refusing it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from eluwatch.config import Reading
from eluwatch.drivers.errors import IncompleteError, ReadError
from eluwatch.drivers.exports.text import decode
from eluwatch.processing import Remark

_HEAD_BYTES = 32768

UNFINISHED_LINE = Remark(
    "end",
    "The file ends in the middle of a line, so it may have been cut short or edited. Export it again.",
    doubtful=True,
)


@dataclass(frozen=True)
class Source:
    """Formats are told apart by `head`, so that a large file that is no export is never loaded."""

    path: Path
    reading: Reading
    is_folder: bool = False

    @cached_property
    def head(self) -> bytes:
        if self.is_folder:
            return b""
        with self.path.open("rb") as file:
            return file.read(_HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        # What marks a format is ASCII, so there is no need to find the code page yet.
        return decode(self.head, "latin-1")[0]

    @cached_property
    def _decoded(self) -> tuple[str, str | None]:
        return decode(self.path.read_bytes(), self.reading.encoding)

    @property
    def text(self) -> str:
        text = self._decoded[0]
        if "\0" in text:
            # Windows gives a copy its full size first, and fills it afterwards.
            raise self.cut_short("part of it is still blank")
        return text

    def encoding_remarks(self, *names: str) -> list[Remark]:
        """Says so if one of these names depends on a guess at the code page."""
        guessed = self._decoded[1]
        name = next((name for name in names if not name.isascii()), None)
        if not guessed or name is None:
            return []
        message = (
            f'The file does not state its encoding and was read as {guessed}. If "{name}" is misspelt, '
            "set encoding for the instrument, or use --encoding."
        )
        return [Remark("encoding", message)]

    def cut_short(self, evidence: str) -> IncompleteError:
        advice = "If it is not still being written, export it again."
        return IncompleteError(self.path, f"the export is cut short: {evidence}. {advice}")

    def damaged(self, evidence: str) -> ReadError:
        return ReadError(self.path, f"the export is damaged: {evidence}. Export it again.")

"""Why a file could not be read."""

from pathlib import Path


class ReadError(Exception):
    """The message names the file, the cause and, where there is one, the mend."""

    def __init__(self, source: Path | str, reason: str) -> None:
        super().__init__(source, reason)
        self.source = str(source)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.source}: {self.reason}"


class IncompleteError(ReadError):
    """Empty, cut short or locked: its writer may not have finished, so it is worth trying again."""


class NotAnExportError(ReadError):
    """No reader knows this content. In an export folder such a file is somebody else's."""

"""Why the store could not be used."""


class StoreError(Exception):
    """The message names the store, the cause and, where there is one, the mend."""


class NothingRecordedError(StoreError):
    """There is no store yet, and the caller did not want one made."""

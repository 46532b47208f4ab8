"""What can go wrong with the files. No message holds a credential."""


class HistoryError(Exception):
    """The history store cannot do this now."""


class MissingFileError(HistoryError):
    """The store answers, and has no such file."""


class DamagedFileError(HistoryError):
    """A file is not as it was written."""

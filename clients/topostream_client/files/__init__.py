"""Recordings as historians, loggers and spreadsheets export them, read into numbers."""

from topostream_client.files.options import FileError, ReadOptions, TooLargeError
from topostream_client.files.recording import Recording, read

__all__ = ["FileError", "ReadOptions", "Recording", "TooLargeError", "read"]

"""The number of the stored format, and the refusal of data from a newer release."""

from topostream.persistence import codec

# One number covers saved models, exports and everything in Redis.
FORMAT = codec.FORMAT
# Data that names no format is of the first, which did not say.
UNMARKED = 1


def refuse_newer(found: int, what: str) -> None:
    """Raise `NewerFormatError` if `what`, which is of format `found`, is beyond this release."""
    if found > FORMAT:
        raise codec.NewerFormatError(
            f"{what} was written by a newer release, in format {found}; this release reads up to "
            f"format {FORMAT}. Nothing was changed. Upgrade topostream to open it"
        )

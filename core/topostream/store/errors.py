"""What can go wrong in the store. No message holds a password."""

# The ACL rules that a Redis user needs.
RULES = "~topostream:* &topostream:* +@all -@dangerous +info"


class StoreError(Exception):
    """The store cannot be used, and waiting will not help."""


class UnavailableError(Exception):
    """Redis cannot do this now. A write may or may not have been made; try again shortly."""


class DiskFullError(UnavailableError):
    """Redis's disk is full, or takes no writes for another reason."""


class DeniedError(UnavailableError):
    """Redis's access rules refuse something. It stops a start; later, someone may yet mend it."""


class UnknownStreamError(Exception):
    def __init__(self, name: str) -> None:
        super().__init__(f"there is no stream named {name!r}")


class FencedError(Exception):
    """Another worker has claimed the stream, or it is no longer the stream that was claimed."""


class BacklogFullError(Exception):
    """The workers have not caught up with what the stream already holds."""

    def __init__(self, name: str, limit: int) -> None:
        super().__init__(f"{name} has {limit:,} samples waiting to be processed")


class TooManyJobsError(Exception):
    """The stream, or the service, has as many unfinished jobs as it may."""


class ConflictError(Exception):
    """The request does not fit the stream as it is now."""

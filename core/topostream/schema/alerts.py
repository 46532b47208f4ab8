"""What the API says of the places that alerts go to. It never gives their addresses."""

from pydantic import BaseModel, Field

from topostream.schema.maps import Options

LONGEST_REPLAY_MARK = 3600


class AlertDestination(BaseModel):
    id: int = Field(description="From 1. It may change when the service's flags do.")
    label: str = Field(description="The kind of receiver, with its host if that is no secret.")
    streams: list[str] = Field(description="The patterns of the streams it is for; empty for all.")


class AlertDestinations(BaseModel):
    destinations: list[AlertDestination]


class AlertTest(AlertDestination):
    delivered: bool
    answer: str = Field(description="What the receiver said, or why it could not be reached.")


class ReplayMark(Options):
    seconds: float = Field(
        ge=0,
        le=LONGEST_REPLAY_MARK,
        description="For how long what arrives is replayed history. Send it again to go on, and 0 "
        "at the end.",
    )
    alert: bool = Field(False, description="Send alerts of its incidents, however old they are.")

"""A machine's operating modes. Readings are in the user's units."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from topostream.schema.incidents import check_label

# A point holds its mode's id in two bytes.
MAX_MODE_ID = 2**15 - 1
Level = Literal["high", "middle", "low"]


class ModeChannel(BaseModel):
    """A channel that sets a mode apart from the others."""

    name: str
    share: float = Field(description="Its part in setting the mode apart.")
    level: Level = Field(description="Beside the other modes.")
    typical: float = Field(description="Its median in this mode.")
    elsewhere: float = Field(description="The other modes' medians, averaged by their time.")


class Mode(BaseModel):
    """A state that the machine stays in, with few samples between it and any other."""

    id: int = Field(description="What a point's `mode` holds. It is never given to another mode.")
    name: str | None = Field(description="What someone has called it; null until then.")
    share: float = Field(description="Its part of the samples that have been in any of the modes.")
    samples: int
    seconds: float | None = Field(description="Event time spent in it; null without times.")
    visits: int = Field(description="How often the machine has entered it.")
    current: bool = Field(description="True if the latest sample is in it.")
    channels: list[ModeChannel] = Field(description="Up to three, the most telling first.")


class ModeList(BaseModel):
    modes: list[Mode] = Field(description="The largest share first.")


class NamedMode(Mode, ModeList):
    """The mode that was named, and all of them."""


class ModeChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Annotated[str, AfterValidator(check_label)] | None = Field(
        description="One line of text. Null takes its name away."
    )

"""The reply to a search for similar stretches."""

from pydantic import BaseModel, Field


class Match(BaseModel):
    start: float = Field(description="The time of its first sample.")
    end: float = Field(description="The time of its last sample.")
    distance: float = Field(
        description="0 for an exact repeat, and about 1 for no more alike than any other stretch."
    )
    first_seq: int
    last_seq: int


class ComparedChannel(BaseModel):
    name: str
    share: float = Field(description="Its part of the distance, from 0 to 1.")


class Matches(BaseModel):
    matches: list[Match] = Field(
        description="Nearest first. They overlap neither each other nor the query."
    )
    channels: list[ComparedChannel] = Field(description="Largest share first.")
    first_seq: int = Field(description="The query's first sample.")
    last_seq: int = Field(description="The query's last sample.")

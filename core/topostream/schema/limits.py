"""How much the service takes from any one sender or reader."""

from dataclasses import dataclass

# Characters in a fault's name, and named incidents in a stream.
MAX_LABEL = 200
MAX_EXAMPLES = 200
# Channels that a stream has ever had, retired or not. Each is a column of its later points.
MAX_COLUMNS = 10_000
# A channel gives its place to a new one only after this many samples without a value.
LEAST_SILENCE = 100


class MessageError(ValueError):
    """The message as a whole is refused. `id` is its own, if that much could be read."""

    id: int | str | None = None


class PastLimitError(MessageError):
    """The request is larger than a limit allows."""


@dataclass(frozen=True)
class Limits:
    """The most that the service accepts of each thing. A request past one is refused."""

    message_bytes: int = 16 * 1024 * 1024
    message_samples: int = 100_000
    channels: int = 2000
    name_length: int = 200
    streams: int = 10_000
    viewers: int = 1000
    backlog: int = 100_000
    # Samples times channels, in one message or in one baseline. Each takes 8 bytes.
    values: int = 5_000_000
    # An uploaded recording, as it is sent and once it is unpacked.
    file_bytes: int = 100 * 1024 * 1024

    def check_channels(self, channels: int) -> None:
        if channels > self.channels:
            raise PastLimitError(f"a stream may have at most {self.channels:,} channels")

    def check_columns(self, columns: int) -> None:
        if columns > MAX_COLUMNS:
            raise PastLimitError(
                f"a stream may have at most {MAX_COLUMNS:,} channels in all its life, retired ones "
                "included; send to a new stream"
            )

    def check_values(self, samples: int, channels: int, what: str = "a message") -> None:
        if samples * channels > self.values:
            raise PastLimitError(
                f"{what} of {samples:,} samples on {channels:,} channels is past the limit of "
                f"{self.values:,} values"
            )

"""What a worker's runners share."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field

from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.store.committer import Committer
from topostream.store.connection import Connection
from topostream.store.retention import Retention
from topostream_workers.scheduling import Pool, TurnTimer


@dataclass
class Context:
    """The store, the hooks, the clock and the threads of one worker.

    Parameters
    ----------
    connection : Where the streams are.
    retention : How much history each commit keeps.
    alerts_queued : Called with a stream's name once it has queued alerts. With None, none are.
    committed : Awaited with a stream's name and the points that it has just stored.
    short_of_memory : Whether Redis is nearly full, so that logs should be trimmed sooner.
    feed_seen : Called with a stream's name after each commit, if it has a live feed.
    turn_timer : Makes the streams' turns start together.
    light, heavy : The threads of streams without a heavy map, and of those with one.
    """

    connection: Connection
    retention: Retention
    alerts_queued: Callable[[str], None] | None
    committed: Callable[[str, Sequence[Points]], Awaitable[None]] | None = None
    short_of_memory: Callable[[], bool] = lambda: False
    feed_seen: Callable[[str], None] = lambda _: None
    turn_timer: TurnTimer = field(default_factory=TurnTimer)
    light: Pool = field(default_factory=lambda: Pool("model"))
    heavy: Pool = field(default_factory=lambda: Pool("heavy-model"))

    def __post_init__(self) -> None:
        self.committer = Committer(self.connection)

    def pool_for(self, *settings: Settings) -> Pool:
        heavy = any(each.options(name).heavy for each in settings for name in each.map_names)
        return self.heavy if heavy else self.light

    def close(self) -> None:
        self.light.close()
        self.heavy.close()

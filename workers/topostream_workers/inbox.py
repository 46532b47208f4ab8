"""What a worker has heard of one stream's log, and so when the stream takes its next turn."""

import asyncio
import time

from topostream.store import log
from topostream_workers.scheduling import TurnTimer

# So many entries are enough for a turn, and no more than twice as many are kept.
_ENOUGH_ENTRIES = 30
# A turn that has waited starts with the next notice, among other streams' turns. This is how much
# longer it waits for one.
_GRACE_SECONDS = 0.12


class Inbox:
    """Keeps the entries that come with notices, so that a turn need not read them.

    Notices are only hints. Each entry names the one before it, so a gap is seen, and a commit says
    whether the log holds more.

    Parameters
    ----------
    timer : Starts the worker's turns together.
    """

    def __init__(self, timer: TurnTimer) -> None:
        self._timer = timer
        self._entries: list[tuple[str | None, log.Entry]] = []
        self._must_read = False
        self._hurried = False
        self._turn: asyncio.Future[None] | None = None
        self._not_before: float | None = None
        self._timeout: asyncio.TimerHandle | None = None

    @property
    def has_gathered(self) -> bool:
        return bool(self._entries) or self._must_read

    def note(self, notice: log.WorkNotice) -> None:
        if notice.entry and len(self._entries) < 2 * _ENOUGH_ENTRIES:
            self._entries.append((notice.follows, notice.entry))
        else:
            self._must_read = True
        self._start_if_due()

    def hurry(self) -> None:
        """Let the next turn come at once, even if there is no work for it."""
        self._hurried = True
        self._start()

    def take(self, position: str) -> list[log.Entry]:
        """The entries that follow `position` without a gap. With none, the log must be read."""
        chain = []
        for follows, entry in () if self._must_read else self._entries:
            if follows == position:
                chain.append(entry)
                position = entry.id
        self._entries.clear()
        self._must_read = False
        self._hurried = False
        return chain

    def next_turn(
        self, position: str, more: bool, not_before: float | None
    ) -> asyncio.Future[None]:
        """Completes when there is work after `position`, and its turn has come.

        `more` says that the log is known to hold some. With `not_before`, by `time.monotonic`, the
        stream can wait: its samples gather until then, and other streams go first.
        """
        if self._entries:
            done = log.order(position)
            self._entries = [each for each in self._entries if log.order(each[1].id) > done]
        turn = asyncio.get_running_loop().create_future()
        self._turn = turn
        self._not_before = not_before
        if self._hurried or (more and not self._entries):
            self._start()
        elif self._entries or self._must_read:
            self._start_if_due()
        return turn

    def _start_if_due(self) -> None:
        if not self._turn:
            return
        early = self._not_before - time.monotonic() if self._not_before else 0.0
        if early <= 0 or len(self._entries) >= _ENOUGH_ENTRIES:
            self._start()
        elif not self._timeout:
            loop = asyncio.get_running_loop()
            self._timeout = loop.call_later(early + _GRACE_SECONDS, self._start)

    def _start(self) -> None:
        if self._timeout:
            self._timeout.cancel()
            self._timeout = None
        if not self._turn:
            return
        if self._not_before is None or self._hurried:
            self._timer.start(self._turn)
        else:
            self._timer.start_when_free(self._turn)
        self._turn = None

"""A recording sent to a stream, at full speed or at the pace of its own times."""

import contextlib
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from topostream.arrays import Floats
from topostream.schema.incidents import Incident
from topostream_client import Client, Receipt, ServiceError
from topostream_client.files import Recording
from topostream_client.files.options import counted
from topostream_service.cli.errors import fail
from topostream_service.cli.flags import ReadingFlags, checked
from topostream_service.cli.recordings import (
    list_incidents,
    opened,
    progress_bar,
    require_time,
    say,
)

# When pacing, samples due within this many seconds of each other go together.
_TICK = 0.05
# And a gap, or a wild time, is waited out for at most this many usual steps.
_LONGEST_GAP = 10
_NEARLY_DONE = 5000
_MARK_SECONDS = 120


class Playback:
    """Sends a file to a stream of a running service, and summarises the result.

    Parameters
    ----------
    client : The service.
    stream : The stream's name.
    speed : How many times faster than recorded; None for as fast as possible.
    alert : Whether its incidents are to be sent as alerts.
    """

    def __init__(
        self, client: Client, stream: str, speed: float | None, alert: bool = False
    ) -> None:
        self._client = client
        self._stream = stream
        self._speed = speed
        self._alert = alert
        self._marked_at = -math.inf

    def run(self, file: str, reading: ReadingFlags, given: dict[str, Any]) -> None:
        before = self._status()
        settings = checked(given, before and before["settings"])
        with opened(file, reading, given.get("timezone", "UTC")) as recording:
            require_time(
                recording, settings.period if "period" in given else None, given.get("interval")
            )
            self._configure(recording, given, before)
            if before and before["received"]:
                say(f"{self._stream} already has {counted(before['received'], 'sample')}; adding.")
            print(f"{self._client.url}/#/streams/{self._stream}", flush=True)
            receipt = self._send(recording, aligned=bool(settings.interval))
        if not receipt.accepted:
            fail(f"the service took no samples: {receipt.rejected[0].reason}")
        self._summarise(receipt, before["received"] if before else 0, recording.timed)
        # After a failure the mark is left to run out: the service may be gone.
        with contextlib.suppress(ServiceError):
            self._client.mark_replay(self._stream, 0)

    def _mark(self) -> None:
        """Keep the service told that this is history, and no live feed."""
        if time.monotonic() - self._marked_at < _MARK_SECONDS / 6:
            return
        try:
            self._client.mark_replay(self._stream, _MARK_SECONDS, self._alert)
        except ServiceError as error:
            # The first release has no such route.
            if error.status not in (404, 405):
                raise
        self._marked_at = time.monotonic()

    def _status(self) -> dict[str, Any] | None:
        try:
            return self._client.status(self._stream)
        except ServiceError as error:
            if error.status != 404:
                raise
        return None

    def _configure(
        self, recording: Recording, given: dict[str, Any], before: dict[str, Any] | None
    ) -> None:
        if (
            given
            and (restarted := self._client.configure(self._stream, **given)["restarted"])
            and before
        ):
            say(f"The new settings restart: {', '.join(restarted)}.")
        known = before["settings"]["channel_info"] if before else {}
        for conflict in recording.unit_conflicts(known):
            say(f"Warning: {conflict}.")
        units = recording.new_units(known, given.get("channel_info", {}))
        try:
            if units:
                self._client.configure(self._stream, channel_info=units)
        except ServiceError as error:
            if error.status != 403:
                raise
            say("The file's units were not set: that takes an admin token.")

    def _send(self, recording: Recording, aligned: bool) -> Receipt:
        blocks = recording.blocks(only_timed=aligned and recording.timed)
        writer = self._client.writer(self._stream, batch=2000, on_reject=lambda rejected: None)
        with progress_bar("Sending", recording.samples) as show, writer:
            done = 0
            for t, values in paced(blocks, self._speed) if self._speed else blocks:
                self._mark()
                writer.write(values, recording.channels, t)
                show(done := done + len(t))
        return writer.receipt

    def _summarise(self, receipt: Receipt, first: int, timed: bool) -> None:
        with progress_bar("Scoring", receipt.accepted) as show:
            backlog = self._client.status(self._stream)["backlog"]
            # Only for the bar: another sender could keep the backlog from ever emptying.
            while backlog > _NEARLY_DONE:
                show(max(receipt.accepted - backlog, 0))
                time.sleep(0.5)
                before = backlog
                backlog = self._client.status(self._stream)["backlog"]
                if backlog > before:
                    break
            status = self._client.wait(self._stream)
        say(f"{counted(receipt.accepted, 'sample')} sent to {self._stream} and processed.")
        if receipt.rejected:
            example = receipt.rejected[0]
            which = f"sample {example.index + 1}, {example.reason}"
            say(f"{receipt.rejected_count:,} rejected (first: {which}).")
        if warm_up := status["warm_up"]:
            say(f"Still warming up: {warm_up['learned']:,} of {warm_up['needed']:,} samples.")
            return
        incidents = map(Incident.model_validate, self._client.incidents(self._stream))
        ours = [each for each in incidents if (each.end_seq or math.inf) > first]
        list_incidents(ours, len(ours), status["settings"]["timezone"] if timed else None)


def paced(blocks: Iterable[tuple[Floats, Floats]], speed: float) -> Iterator[tuple[Floats, Floats]]:
    """The same samples, each no sooner than it is due."""
    start = time.monotonic()
    elapsed = 0.0
    last = math.nan
    for t, values in blocks:
        steps = np.diff(t, prepend=last)
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
        steps = np.where(np.isnan(t), usual, np.nan_to_num(steps)).clip(0, _LONGEST_GAP * usual)
        due = elapsed + np.cumsum(steps) / speed
        elapsed = due[-1]
        last = t[-1]
        done = 0
        while done < len(t):
            time.sleep(min(max(due[done] - (time.monotonic() - start), 0), 86_400))
            stop = int(np.searchsorted(due, time.monotonic() - start + _TICK, "right"))
            yield t[done:stop], values[done:stop]
            done = stop

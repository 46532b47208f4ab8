"""Simulated streams for `topostream demo`, fed through the public API in accelerated time."""

import asyncio
import logging
from dataclasses import dataclass, replace
from typing import Any

import httpx

from topostream_client.plant import CHANNELS, DAY, SENSORS, Fault, Plant

HOME = "simulated-plant"
HISTORY = 21 * DAY

RATE = 6  # samples a second, so a day passes in 48 s
_BLOCK = 2000
_REPLAY_SECONDS = 600
# The first live fault comes after this many samples of normal running.
_CALM = 110
# The history has this many, so that the first live one has been seen before. They were smaller.
_PAST_FAULTS = 6
_PAST_SIZE = 0.75

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Feed:
    """One stream. Its `faults` take turns, one every `every` samples.

    `names` are given to incidents of its history: each is a channel to blame, and a label.
    """

    name: str
    seed: int
    categories: tuple[str, ...]
    faults: tuple[Fault, ...] = ()
    every: int = 650
    batch: int = RATE
    names: tuple[tuple[str, str], ...] = ()

    @property
    def channels(self) -> list[str]:
        return [name for name in CHANNELS if SENSORS[name].category in self.categories]

    @property
    def settings(self) -> dict[str, Any]:
        info = {
            name: {"unit": SENSORS[name].unit, "category": SENSORS[name].category}
            for name in self.channels
        }
        return {"baseline": 3 * DAY, "period": "1d", "channel_info": info}

    def block(self, start: int, count: int, created: float) -> dict[str, Any]:
        """Samples from the index `start`. The history ends on the day the stream was `created`."""
        midnight = (created // 86_400 - HISTORY // DAY) * 86_400
        readings = Plant(self.seed, self._faults(start, count), midnight).read(start, count)
        rows = readings.values[:, [CHANNELS.index(name) for name in self.channels]]
        samples = {"channels": self.channels, "t": readings.t.tolist(), "rows": rows.tolist()}
        return samples | {"producer": "demo", "id": start}

    def _faults(self, start: int, count: int) -> list[Fault]:
        origin = HISTORY + _CALM
        first = max(-min(_PAST_FAULTS, 2 * len(self.faults)), (start - origin) // self.every - 1)
        turns = range(first, (start + count - origin) // self.every + 1) if self.faults else ()
        taking = ((turn, self.faults[turn % len(self.faults)]) for turn in turns)
        return [
            replace(
                fault,
                start=origin + turn * self.every + fault.start,
                size=fault.size * (_PAST_SIZE if turn < 0 else 1),
            )
            for turn, fault in taking
        ]


_EVERYTHING = ("Weather", "Pump", "Water loop", "Chiller")
FEEDS = (
    Feed(
        HOME,
        seed=1,
        categories=_EVERYTHING,
        faults=(
            Fault("drift", "Bearing temperature", 0, 190, 8),
            Fault("step", "Filter pressure drop", 0, 120, 1.5),
            Fault("stuck", "Water flow", 0, 130),
            Fault("drift", "Oil temperature", 0, 140, 3),
            Fault("step", "Discharge pressure", 0, 50, -1.2),
            Fault("noise", "Pump vibration", 0, 45, 0.5),
        ),
        batch=1,
        names=(
            ("Bearing temperature", "Bearing running dry"),
            ("Filter pressure drop", "Blocked filter"),
        ),
    ),
    Feed("simulated-plant-healthy", seed=2, categories=_EVERYTHING),
    Feed(
        "simulated-pump",
        seed=3,
        categories=("Pump",),
        faults=(Fault("step", "Pump current", 150, 250, 1.5),),
        every=1500,
    ),
    Feed("simulated-chiller", seed=4, categories=("Weather", "Chiller")),
)


async def run_demo(url: str, token: str | None) -> None:
    """Feed the service at `url` until cancelled."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    # The service is this machine's own, so no proxy applies.
    client = httpx.AsyncClient(base_url=url, headers=headers, timeout=30, trust_env=False)
    async with client as http, asyncio.TaskGroup() as tasks:
        for feed in FEEDS:
            tasks.create_task(keep_feeding(http, feed))


async def keep_feeding(http: httpx.AsyncClient, feed: Feed) -> None:
    clock = asyncio.get_running_loop().time
    failing = False
    while True:
        due = clock() + feed.batch / RATE
        try:
            await _feed_once(http, feed)
            failing = False
        except httpx.HTTPError as error:
            if not failing:
                logger.warning("the demo cannot feed %s, and keeps trying: %r", feed.name, error)
            due = clock() + 1
            failing = True
        await asyncio.sleep(due - clock())


async def _feed_once(http: httpx.AsyncClient, feed: Feed) -> None:
    """Send whatever follows what the service has, so a restart of either side loses nothing."""
    path = f"/v1/streams/{feed.name}"
    answer = await http.get(path)
    if answer.status_code == 404:
        answer = await http.put(path, json=feed.settings)
    stream = answer.raise_for_status().json()
    start = stream["received"]
    # The story waits until the history has been learned, so that nobody misses its beginning.
    if start >= HISTORY and stream["backlog"] > 5 * RATE:
        return
    if start == HISTORY and stream["backlog"]:
        return
    if start == HISTORY and feed.names:
        await _name_past_faults(http, feed)
    count = min(_BLOCK, HISTORY - start) if start < HISTORY else feed.batch
    if start <= HISTORY:
        replayed = {"seconds": _REPLAY_SECONDS if start < HISTORY else 0}
        (await http.put(f"{path}/replay", json=replayed)).raise_for_status()
    block = feed.block(start, count, stream["created"])
    (await http.post(f"{path}/samples", json=block)).raise_for_status()


async def _name_past_faults(http: httpx.AsyncClient, feed: Feed) -> None:
    path = f"/v1/streams/{feed.name}/incidents"
    incidents = (await http.get(path)).raise_for_status().json()["incidents"]
    for channel, label in feed.names:
        on_it = [each for each in incidents if each["channels"][0]["name"] == channel]
        if worst := max(on_it, key=lambda each: each["peak_score"], default=None):
            (await http.patch(f"{path}/{worst['id']}", json={"label": label})).raise_for_status()

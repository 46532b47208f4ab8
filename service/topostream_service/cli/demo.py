"""Simulated streams for `topostream demo`, fed through the public API in accelerated time."""

import asyncio
import logging
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import httpx

from topostream_client.plant import CHANNELS, DAY, SENSORS, STATES, Fault, Plant

HOME = "simulated-plant"
WEARING = "simulated-booster"
ODD = "simulated-pump-3"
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
    """One stream.

    Parameters
    ----------
    channels : Those of the simulated plant that it has.
    duty : How hard its pump runs.
    faults : They take turns, one every `every` samples.
    flaws : Faults that are there from the first sample.
    limits : Channels, each with its `max`.
    batch : Samples in a live message.
    names : For incidents of its history: each is a channel to blame, and a label.
    """

    name: str
    seed: int
    channels: tuple[str, ...] = CHANNELS
    duty: float = 1.0
    faults: tuple[Fault, ...] = ()
    every: int = 650
    flaws: tuple[Fault, ...] = ()
    limits: tuple[tuple[str, float], ...] = ()
    batch: int = RATE
    names: tuple[tuple[str, str], ...] = ()

    @property
    def settings(self) -> dict[str, Any]:
        info: dict[str, dict[str, Any]] = {
            name: {"unit": SENSORS[name].unit, "category": SENSORS[name].category}
            for name in self.channels
        }
        for name, limit in self.limits:
            info[name]["max"] = limit
        return {"baseline": 3 * DAY, "period": "1d", "channel_info": info}

    def block(self, start: int, count: int, created: float) -> dict[str, Any]:
        """Samples from the index `start`. The history ends on the day the stream was `created`."""
        midnight = (created // 86_400 - HISTORY // DAY) * 86_400
        faults = [*self.flaws, *self._faults(start, count)]
        readings = Plant(self.seed, faults, midnight, self.duty).read(start, count)
        rows = readings.values[:, [CHANNELS.index(name) for name in self.channels]]
        samples = {"channels": list(self.channels), "t": readings.t.tolist(), "rows": rows.tolist()}
        return samples | {"producer": "demo", "id": start}

    def mode_names(self, start: int, modes: list[int | None]) -> dict[int, str]:
        """Names for the `modes` of the samples from `start`: the state that each mostly was."""
        states = Plant(self.seed).read(start, len(modes)).state.tolist()
        names: dict[int, str] = {}
        for (mode, state), _ in Counter(zip(modes, states, strict=True)).most_common():
            name = STATES[state].capitalize()
            if mode is not None and mode not in names and name not in names.values():
                names[mode] = name
        return names

    def _faults(self, start: int, count: int) -> list[Fault]:
        origin = HISTORY + _CALM
        first = max(-min(_PAST_FAULTS, 2 * len(self.faults)), (start - origin) // self.every - 1)
        # A fault may start ahead of its turn.
        turns = range(first, (start + count - origin) // self.every + 2) if self.faults else ()
        taking = ((turn, self.faults[turn % len(self.faults)]) for turn in turns)
        return [
            replace(
                fault,
                start=origin + turn * self.every + fault.start,
                size=fault.size * (_PAST_SIZE if turn < 0 else 1),
            )
            for turn, fault in taking
        ]


_PUMP = (
    *(name for name in CHANNELS if SENSORS[name].category == "Pump"),
    "Water flow",
    "Discharge pressure",
)
FEEDS = (
    Feed(
        HOME,
        seed=1,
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
    # Its bearing has been wearing for ten days. It is replaced short of its limit, and wears again.
    Feed(
        WEARING,
        seed=2,
        channels=_PUMP,
        faults=(Fault("drift", "Pump vibration", -10 * DAY, 40 * DAY, 4),),
        every=60 * DAY,
        limits=(("Pump vibration", 4.5),),
    ),
    Feed("simulated-pump-1", seed=3, channels=_PUMP, duty=0.8),
    Feed("simulated-pump-2", seed=4, channels=_PUMP, duty=0.9),
    # It has always drawn too much, so it raises no incident: only a comparison finds it.
    Feed(ODD, seed=5, channels=_PUMP, flaws=(Fault("step", "Pump current", 0, 2**60, 0.45),)),
    Feed("simulated-pump-4", seed=6, channels=_PUMP, duty=1.1),
    Feed("simulated-pump-5", seed=7, channels=_PUMP, duty=0.95),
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
    if start == HISTORY:
        await _name_modes(http, feed)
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


async def _name_modes(http: httpx.AsyncClient, feed: Feed) -> None:
    path = f"/v1/streams/{feed.name}"
    start = HISTORY - 2 * DAY
    answer = await http.get(f"{path}/points", params={"after": start, "limit": HISTORY - start})
    modes = [point["mode"] for point in answer.raise_for_status().json()["points"]]
    for mode, name in feed.mode_names(start, modes).items():
        answer = await http.patch(f"{path}/modes/{mode}", json={"name": name})
        # It may have been merged into another since.
        if answer.status_code != 404:
            answer.raise_for_status()

"""The list of all streams' incidents, against a plain sort and filter of the same ones."""

import math
import random
from fnmatch import fnmatchcase

import pytest

from tests.store.bench import Bench
from topostream.schema.incidents import Blame, Incident
from topostream.store import incidents, keys, streams
from topostream.store.incident_search import Filter, Place, search
from topostream.store.lease import Lease, Step

pytestmark = pytest.mark.anyio
CHANNELS = ["Flow", "flow rate", 'a "name":"Flow"', "Öl.temp", '"end_seq":null']


async def commit(connection, name, written, still_open=()):
    await Bench(connection, name=name).configure()
    lease, _ = await Lease.claim(connection, name)
    step = Step(lease.position, 0)
    step.incidents = written
    step.status = {"incidents": [each.model_dump() for each in still_open]}
    await lease.commit(step, 1000, 1000)


def incident(id_, start, length=None, signal="level", channels=("Flow",)):
    blames = [Blame(name=name, share=0.5, observed=1, expected=0) for name in channels]
    ended = {} if length is None else {"end": start + length, "end_seq": id_}
    return Incident(
        id=id_, start=start, peak_score=0.7, peak_seq=id_, signal=signal, channels=blames, **ended
    )


async def plant(connection):
    """Streams whose times tie, step back and run wild. One is stored as format 1 stored it."""
    rng = random.Random(0)
    everything = {}
    for number in range(20):
        name, made, start = f"s{number}", [], 1000.0
        for id_ in range(1, rng.choice([2, 8, 40])):
            start += rng.choice([0, 10, 10, 30, 50.25] + [-200] * (number % 3 == 0))
            made.append(
                incident(
                    id_,
                    2e9 if (number, id_) == (4, 1) else start,
                    rng.choice([None, 0, 5, 5, 20, 20, 20, 400]),
                    rng.choice(["level", "drift", "spike"]),
                    rng.sample(CHANNELS, 2),
                )
            )
        # Incidents close in any order, so they are not written in the order of their ids.
        still_open = [each for each in made if each.end_seq is None]
        await commit(connection, name, rng.sample(made, len(made)), still_open)
        for each in made:
            everything[Place(each.start, name, each.id)] = each
            if rng.random() < 0.3:
                each.acknowledged = True
                await incidents.acknowledge(connection, name, each.id, True)
    (meta,) = keys.of_stream("s3", ("meta",))
    assert await connection.command("HDEL", meta, "incident_disorder", "incident_longest") == 2
    return sorted(everything.items(), key=lambda each: each[0], reverse=True)


def passes(each, wanted):
    pattern = (wanted.channel or "*").encode().lower()
    return (
        wanted.open in (None, each.end_seq is None)
        and wanted.acknowledged in (None, each.acknowledged)
        and wanted.signal in (None, each.signal)
        and any(fnmatchcase(blame.name.encode().lower(), pattern) for blame in each.channels)
        and each.start <= wanted.times[1]
        and (each.end is None or each.end >= wanted.times[0])
    )


async def test_pages_hold_what_a_sort_and_a_filter_give(connection):
    everything = await plant(connection)
    names = await streams.names(connection)
    filters = [
        Filter(),
        Filter(open=True),
        Filter(open=False, acknowledged=False),
        Filter(acknowledged=True, signal="drift"),
        *(Filter(channel=each) for each in ("flow", "FLOW*", "*l*e", '*"name"*', "Öl.*p")),
        *(Filter(times=each) for each in ((1300, math.inf), (1100, 1110), (-math.inf, 1010))),
    ]
    for wanted in filters:
        found = []
        while page := await search(connection, names, wanted, 9, found[-1][0] if found else None):
            found += page
        assert found
        assert found == [each for each in everything if passes(each[1], wanted)], wanted


async def test_a_new_incident_does_not_shift_later_pages(connection):
    await commit(connection, "a", [incident(id_, 10.0 * id_, 1) for id_ in range(1, 7)])
    first = await search(connection, ["a", "b"], Filter(), 3, None)
    await commit(connection, "b", [incident(1, 99.0, 1)])
    second = await search(connection, ["a", "b"], Filter(), 3, first[-1][0])
    assert [place.id for place, _ in first + second] == [6, 5, 4, 3, 2, 1]


async def test_a_page_does_not_look_at_every_incident(connection, server):
    names = [f"s{number}" for number in range(10)]
    for name in names:
        await commit(connection, name, [incident(id_, 10.0 * id_, 1) for id_ in range(1, 501)])
    for wanted, before in [
        (Filter(), None),
        (Filter(), Place(2500.0, "s0", 0)),
        (Filter(times=(4990, math.inf), signal="drift"), None),
    ]:
        server.client.config_resetstat()
        await search(connection, names, wanted, 5, before)
        calls = server.client.info("commandstats")
        assert calls.get("cmdstat_zscore", {"calls": 0})["calls"] < 400
        assert calls["cmdstat_zrange"]["calls"] < (150 if before else 40)


async def test_streams_are_chosen_by_patterns(connection):
    for name in ("pump-1", "pump-12", "pump-2", "Pump-3", "fan"):
        await streams.register(connection, name, 10)
    assert await streams.matching(connection, "pump-*") == ["pump-1", "pump-12", "pump-2"]
    assert await streams.matching(connection, "fan, ?ump-[2-3]") == ["Pump-3", "fan", "pump-2"]
    assert await streams.matching(connection, "pump,[") == []

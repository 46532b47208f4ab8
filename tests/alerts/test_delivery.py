"""Real workers on a real Redis: floods, outages, history, silent feeds and Alertmanager."""

import asyncio
import contextlib
import time

import pytest

from tests.harness import PATIENCE, Process, free_port, system_program
from tests.scripted import SETTINGS, ScriptedScorer, readings
from tests.store.bench import KEEP_ALL, Bench
from tests.webhooks import Receiver
from topostream.model import pipeline
from topostream.store import keys, members, outbox, replays, streams
from topostream.store.server_clock import Reading, Step
from topostream_workers import deliveries, liveness, silence
from topostream_workers.destinations import Alertmanager, Webhook
from topostream_workers.notifier import Notifier
from topostream_workers.runner import Context
from topostream_workers.worker import Worker

pytestmark = pytest.mark.anyio
# A fault on c0 that starts at the sample 101, and has closed by 140.
VALUES, OLD = readings(140, (101, 20, "a", 8))


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(pipeline, "Scorer", ScriptedScorer)
    monkeypatch.setattr(deliveries, "_FIRST_PAUSE", 0.02)
    monkeypatch.setattr(deliveries, "_LONGEST_PAUSE", 0.1)
    monkeypatch.setattr(deliveries, "_LULL_SECONDS", 0.02)
    monkeypatch.setattr(deliveries, "_MESSAGE_SECONDS", 0)
    monkeypatch.setattr(silence, "_TICK_SECONDS", 0.02)
    monkeypatch.setattr(liveness, "_LEAST_SPAN", 0.001)


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while True:
            result = condition()
            if result := await result if asyncio.iscoroutine(result) else result:
                return result
            await asyncio.sleep(0.02)


def people(receiver, route=""):
    notifier = Notifier(f"{route}json://127.0.0.1:{receiver.server_port}/s3cret", "http://page")
    notifier.service.request_rate_per_sec = 0
    return notifier


def told(receiver):
    return "\n".join(body["message"] for body in receiver.bodies)


@contextlib.asynccontextmanager
async def working(connection, *destinations, **options):
    stop = asyncio.Event()
    task = asyncio.create_task(Worker(connection, KEEP_ALL, destinations, **options).run(stop))
    try:
        yield
    finally:
        stop.set()
        await task


async def stream(connection, name="s", **settings):
    bench = Bench(connection, name=name)
    bench._context = Context(connection, KEEP_ALL, lambda name: None)
    await bench.configure(**SETTINGS, **settings)
    return bench


async def drained(bench):
    record = await bench.record()
    return record.count("taken") == record.count("consumed")


async def test_a_flood_on_two_workers_is_one_message_and_a_dead_receiver_holds_up_nobody(
    connection, closing, monkeypatch, caplog
):
    everyone, pumps, down = (closing(Receiver()) for _ in range(3))
    down.status = 503
    names = [f"{kind}-{number}" for kind in ("pump", "fan") for number in range(6)]
    benches = [
        await stream(connection, name, channel_info={"c0": {"unit": "bar"}}) for name in names
    ]
    gathered = asyncio.Event()
    monkeypatch.setattr(deliveries.Folded, "_gather", lambda _: gathered.wait())

    def destinations():
        return people(down), people(everyone), people(pumps, "pump-*=")

    async def both_work():
        return len(await members.alive(connection)) == 2

    async with (
        working(connection, *destinations(), name="one"),
        working(connection, *destinations(), name="two"),
    ):
        await until(both_work)
        for bench in benches:
            await bench.send(VALUES[:110])
        for bench in benches:
            await until(lambda bench=bench: drained(bench))
        # Word of the other worker's alerts may still be on its way, so they may take a second one.
        gathered.set()
        await until(lambda: told(everyone).count("c0 reads") == 12 and down.tries > 1)
        await until(lambda: told(pumps).count("c0 reads") == 6)
    assert len(everyone.bodies) <= 2
    assert "fan" not in told(pumps)
    assert " bar, expected 0 bar. http://page/#/streams/fan-5?incident=101" in told(everyone)
    ours = [each.getMessage() for each in caplog.records if each.name == deliveries.__name__]
    assert "error=503" in ours[0]
    assert "s3cret" not in "".join(ours)

    down.status = 200
    async with working(connection, *destinations()):
        await until(lambda: down.bodies)
    assert [body["title"] for body in down.bodies] == ["12 alerts on 12 streams, 12 open"]


async def test_messages_are_spaced_out_once_the_allowance_is_used(connection, monkeypatch):
    monkeypatch.setattr(deliveries, "_MESSAGE_SECONDS", 60)
    delivery = deliveries.Folded(connection, None)
    waits = []

    async def sleep(seconds):
        waits.append(seconds)

    for sent in (deliveries._BURST - 1, deliveries._BURST):
        delivery._rested_at = time.monotonic() + 60 * sent
        with monkeypatch.context() as patch:
            patch.setattr(deliveries.asyncio, "sleep", sleep)
            await delivery._gather()
    assert waits[0] <= 0 < waits[1] <= 60


async def test_a_new_destination_is_spared_old_alerts(connection):
    now = int(time.time()) * 1000
    queue = keys.of_partition(0, "alerts")
    for age in (7200, 60):
        alert = outbox.Alert.stand_in(f"s{age}", outbox.SILENCE, 0, 0)
        await connection.command("XADD", queue, f"{now - 1000 * age}-0", "data", alert.encode())
    await outbox.start(connection, 0, "new", 3600)
    await outbox.start(connection, 0, "new", 0)
    assert [alert.stream for _, alert in await outbox.undelivered(connection, 0, "new")] == ["s60"]


async def heard(bench, kind, origins=None):
    scheme = "json" if kind is Notifier else "http"
    destination = kind(f"{scheme}://127.0.0.1:1/", "", origins)
    queued = await outbox.undelivered(bench.connection, keys.partition(bench.name), "nobody")
    return [alert.event for _, alert in queued if destination.wants(alert)]


async def test_a_backfill_tells_no_people_and_a_replay_nobody_unless_asked(connection):
    both = ["opened", "closed"]
    backfill = await stream(connection, "backfill")
    await backfill.send(VALUES, OLD)
    await backfill.drain()
    assert (await heard(backfill, Notifier), await heard(backfill, Webhook)) == ([], both)
    assert await heard(backfill, Webhook, ["live"]) == []
    for name, asked, t, expected in (("untimed", False, None, []), ("asked", True, OLD, both)):
        bench = await stream(connection, name)
        await replays.mark(connection, name, 600, asked)
        await bench.send(VALUES, t)
        await replays.mark(connection, name, 0)
        await bench.drain()
        assert await heard(bench, Notifier) == await heard(bench, Webhook) == expected
        assert await heard(bench, Notifier, ["live", "backfill", "replay"]) == both


async def test_a_replay_does_not_mute_the_streams_live_feed(connection):
    bench = await stream(connection)
    await connection.command(
        "HSET", *keys.of_stream("s", ("meta",)), "live_spans", 9, "live_since", time.time()
    )
    await replays.mark(connection, "s", 600)
    await bench.send(VALUES, OLD)
    await bench.drain()
    assert await heard(bench, Notifier) == []
    await bench.send(VALUES[100:])
    await bench.drain()
    assert await heard(bench, Notifier) == ["opened", "closed"]


async def test_a_fault_that_outlasts_the_history_is_told_once_even_after_a_restart(connection):
    bench = await stream(connection)
    await bench.send(VALUES[:110], OLD[:110])
    await (await bench.drain()).save()
    assert await heard(bench, Notifier) == []
    for rows in (slice(110, 115), slice(115, 118), slice(118, None)):
        await bench.send(VALUES[rows])
        await bench.drain()
    assert await heard(bench, Notifier) == await heard(bench, Webhook) == ["opened", "closed"]


NOW = 1_800_000_000.0
DAY = 86_400


@pytest.mark.parametrize(
    ("wait", "step", "lag", "is_feed"),
    [
        (1, 1, 0, True),
        (1, 1, 3000 * DAY, True),  # a clock that was never set
        (DAY, DAY, DAY / 2, True),  # a logger that uploads daily
        (1, 300, -10, True),  # a simulation that runs ahead
        (1, DAY, 300 * DAY, False),  # a backfill
        (1, 60, 600, False),  # one that reaches the present
        (DAY, 600, 30 * DAY, False),  # a short file now and then
    ],
)
async def test_a_live_feed_is_told_from_history(wait, step, lag, is_feed, monkeypatch):
    monkeypatch.setattr(liveness, "_LEAST_SPAN", 1.0)
    feed = liveness.Liveness()
    for number in range(8):
        arrived, t = NOW + number * wait, NOW - lag + number * step
        if feed.ends_span(arrived, wait):
            feed.note(arrived, t)
    assert feed.is_feed == is_feed
    assert feed.is_news(arrived, t) == (is_feed or arrived - t < 3600)
    # What a feed held back in an outage is news, and what was taken before it went live is not.
    assert feed.is_news(arrived + 5 * DAY, t + 60) == is_feed
    assert not feed.is_news(arrived, NOW - lag - 10 * DAY)


async def test_a_feed_that_stops_is_one_alert_until_it_is_back_and_then_costs_nothing(
    connection, closing, monkeypatch
):
    hook = closing(Receiver())
    feed, replay = await stream(connection, "feed"), await stream(connection, "replay")
    await replays.mark(connection, "replay", 600)

    async def keep_sending():
        for bench in (feed, replay):
            await bench.send(VALUES[:1])
        return liveness.Liveness.of(await feed.record()).is_feed

    async with working(connection, Webhook(hook.url, "http://page")):
        await until(keep_sending)
        await until(lambda: drained(feed))
    # The next worker knows of the feed only from the store.
    async with working(connection, Webhook(hook.url, "http://page"), silent_after=0.05):
        (body,) = await until(lambda: hook.bodies)
    assert (body["event"], body["stream"]) == ("silent", "feed")
    assert body["text"].startswith("feed: the feed is silent. Its last sample came at 20")
    (firing,) = await outbox.firing(connection, keys.partition("feed"))
    assert Alertmanager(hook.url, "").body(firing)[0]["labels"]["alertname"] == "TopostreamSilent"

    watch = silence.SilenceWatch(connection, 0.05, lambda name: pytest.fail("it was said twice"))
    watch.take(set(range(keys.PARTITIONS)))
    await watch._look_at_due()
    assert not watch._due

    async with working(connection, Webhook(hook.url, "http://page"), silent_after=600):
        await feed.send(VALUES[:1])
        await until(lambda: hook.bodies[-1]["event"] == "resumed")
    assert {body["stream"] for body in hook.bodies} == {"feed"}
    assert await outbox.firing(connection, keys.partition("feed")) == []


async def test_silence_goes_by_the_feeds_pace_and_leaves_out_maintenance_and_our_downtime():
    def left(quiet, pause=1, steps=(), window=None):
        windows = f'[{{"from": {NOW + window[0]}, "to": {NOW + window[1]}}}]' if window else "[]"
        fields = {
            "arrived": f"{1000 * (NOW - quiet):.0f}",
            "status": f'{{"pause": {pause}}}',
            "settings": f'{{"maintenance": {windows}}}',
        }
        record = streams.Record("s", [each.encode() for pair in fields.items() for each in pair])
        return silence.seconds_left(record, Reading(NOW, steps), 30)

    assert (left(10), left(40)) == (20, -10)
    assert (left(7200, pause=3600), left(11_000, pause=3600)) == (3600, -200)
    assert left(100, window=(-90, 500)) == 530
    assert left(1000, window=(-990, -10)) == 20
    assert left(100, window=(50, 500)) == -70
    assert left(5010, steps=[Step(NOW - 5005, NOW - 5)]) == 20
    assert left(-5000, steps=[Step(NOW + 5000, NOW - 40)]) == -10


async def test_incidents_shorter_than_alertmanagers_waits_reach_people(
    connection, closing, tmp_path, monkeypatch
):
    pager = closing(Receiver())
    address = f"127.0.0.1:{free_port()}"
    (tmp_path / "config.yml").write_text(
        "route: {receiver: pager, group_by: [alertname], group_wait: 1s, group_interval: 2s}\n"
        f"receivers: [{{name: pager, webhook_configs: [{{url: '{pager.url}'}}]}}]\n"
    )
    command = [system_program("prometheus-alertmanager", "alertmanager")]
    command += [f"--config.file={tmp_path}/config.yml", f"--storage.path={tmp_path}"]
    command += [f"--web.listen-address={address}", "--cluster.listen-address="]
    await asyncio.to_thread(closing(Process(command, tmp_path / "log")).wait_for_line, "Listening")

    def paged(name, status):
        alerts = [alert for body in pager.bodies for alert in body["alerts"]]
        return [a for a in alerts if (a["labels"]["stream"], a["status"]) == (name, status)]

    async with working(connection, Alertmanager(f"http://{address}", "http://page")):
        # Each opens and closes in one commit. The second joins the group that the first made.
        for name in ("first", "second"):
            await (await stream(connection, name)).send(VALUES)
            alert = (await until(lambda name=name: paged(name, "firing")))[0]
            assert alert["annotations"]["summary"].startswith(f"{name}: c0 reads ")
        await until(lambda: paged("first", "resolved"))

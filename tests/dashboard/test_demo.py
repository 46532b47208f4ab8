import asyncio
import contextlib
import json

import httpx
import numpy as np
from playwright.sync_api import expect

from tests.dashboard.pages import headline
from tests.harness import wait_for
from tests.webhooks import Receiver
from topostream import Monitor
from topostream.comparison import Machine, compare
from topostream_service.cli import demo

MAIN = demo.FEEDS[0]


def test_the_first_minute_is_calm_and_then_blames_the_bearing():
    block = MAIN.block(0, demo.HISTORY + 60 * demo.RATE, created=1_750_000_000)
    monitor = Monitor(MAIN.channels, **MAIN.settings, maps=[])
    live = monitor.update(block["rows"], block["t"])[demo.HISTORY :]
    assert not live.outlier[: 15 * demo.RATE].any()
    assert live.outlier[30 * demo.RATE : 45 * demo.RATE].all()
    assert np.mean(live.channel[live.outlier] == "Bearing temperature") > 0.9


def test_the_history_has_a_wearing_part_with_a_date_for_its_limit():
    (feed,) = (each for each in demo.FEEDS if each.name == demo.WEARING)
    block = feed.block(0, demo.HISTORY, created=1_750_000_000)
    monitor = Monitor(feed.channels, **feed.settings, maps=[])
    monitor.update(block["rows"], block["t"])
    (trend,) = (incident.trend for incident in monitor.incidents if incident.signal == "drift")
    assert trend.channel == "Pump vibration"
    assert 15 < (trend.limit_at - block["t"][-1]) / 86_400 < 70


def test_one_of_the_like_pumps_is_odd():
    pumps = [
        Machine(feed.name, feed.channels, np.array(feed.block(demo.HISTORY, 600, 0)["rows"]))
        for feed in demo.FEEDS
        if "pump" in feed.name
    ]
    odd = [(each.name, each.channels[0].name) for each in compare(pumps).streams if each.odd]
    assert odd == [(demo.ODD, "Pump current")]


def test_faults_keep_coming():
    start, count = demo.HISTORY + 10**6, 2 * MAIN.every
    healthy = demo.Feed(MAIN.name, MAIN.seed)
    assert MAIN.block(start, count, 0)["rows"] != healthy.block(start, count, 0)["rows"]


def test_it_waits_out_an_outage_and_carries_on_from_what_was_received():
    def unreachable():
        raise httpx.ConnectError("down")

    answers, sent = [unreachable, lambda: httpx.Response(503)], []

    async def scenario():
        def service(request):
            if answers:
                return answers.pop()()
            if request.method == "POST":
                sent.append(json.loads(request.content))
                feeding.cancel()
            return httpx.Response(200, json={"received": 9000, "backlog": 0, "created": 1e9})

        async with httpx.AsyncClient(
            transport=httpx.MockTransport(service), base_url="http://x"
        ) as http:
            feeding = asyncio.create_task(demo.keep_feeding(http, MAIN))
            with contextlib.suppress(asyncio.CancelledError):
                await feeding

    asyncio.run(scenario())
    assert sent == [MAIN.block(9000, 1, 1e9)]


def test_the_demo_opens_on_the_main_stream(visit, start_service, request):
    receiver = Receiver()
    request.addfinalizer(receiver.close)
    running = start_service("--webhook", receiver.url, command="demo")
    page = visit(running.url, allowed=["404"])
    expect(page.get_by_role("heading", level=1)).to_have_text(demo.HOME)
    expect(page.locator(".sensor").first).to_contain_text("kW")
    expect(headline(page)).to_have_text("All normal")
    # Sooner than the demo would send them, the samples in which its first fault comes back.
    wait_for(lambda: running.get(demo.HOME)["received"] > demo.HISTORY)
    wait_for(lambda: len(running.get(f"{demo.HOME}/faults")["faults"]) == len(MAIN.names))
    assert "Standby" in [mode["name"] for mode in running.get(f"{demo.HOME}/modes")["modes"]]
    stream = running.get(demo.HOME)
    if (count := demo.HISTORY + 220 - stream["received"]) > 0:
        block = MAIN.block(stream["received"], count, stream["created"])
        running.http.post(f"/v1/streams/{demo.HOME}/samples", json=block | {"producer": "test"})
    # The status line says so too, but only for the seconds that the fault lasts.
    newest = page.locator(".incidents .fault").first
    expect(newest).to_contain_text("Looks like “Bearing running dry”")
    alerts = wait_for(lambda: [each for each in receiver.bodies if each["stream"] == demo.HOME])
    assert min(each["incident"]["id"] for each in alerts) > demo.HISTORY
    page.get_by_role("link", name="Streams").click()
    expect(page.locator("a.row", has_text="simulated")).to_have_count(len(demo.FEEDS))
    page.close()

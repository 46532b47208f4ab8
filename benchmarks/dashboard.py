"""The dashboard in Chromium with 1,000 samples/s arriving: script time per frame, and the heap.

    python -m benchmarks.dashboard [--minutes 10] [--span 1000]

A frame's script time is its drawing plus the handling of every socket message since the frame
before, parsing included. The heap is read after a garbage collection, twenty times in the run.
"""

import argparse
import contextlib
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from tests.dashboard.browser import DESKTOP, chromium
from tests.harness import Service
from topostream_service.cli.demo import FEEDS, HISTORY

RATE = 1000
BATCH = 50
READINGS = 20
# The stream's incidents and overview take a little while to reach their usual size.
SETTLING = 2
FEED = FEEDS[0]

# Times are summed in the page and taken away at each reading, so that they do not grow its heap.
STOPWATCH = """
window.frameTimes = [];
let spent = 0;
const timed = (run, done) => (argument) => {
  const start = performance.now();
  run(argument);
  spent += performance.now() - start;
  if (done) window.frameTimes.push(spent), (spent = 0);
};
const request = window.requestAnimationFrame;
window.requestAnimationFrame = (draw) => request(timed(draw, true));
const { set } = Object.getOwnPropertyDescriptor(WebSocket.prototype, "onmessage");
Object.defineProperty(WebSocket.prototype, "onmessage", {
  set(handle) { set.call(this, handle && timed(handle, false)); },
});
"""


def feed(service: Service, stop: threading.Event) -> None:
    """Send the simulated plant, faults and all, at a steady rate."""
    began = time.monotonic()
    for second in range(10**9):
        block = FEED.block(HISTORY + second * RATE, RATE, created=0)
        for at in range(0, RATE, BATCH):
            if stop.wait(began + second + at / RATE - time.monotonic()):
                return
            part = {key: block[key][at : at + BATCH] for key in ("t", "rows")}
            send(service, part | {"channels": block["channels"]})


def send(service: Service, block: dict[str, object]) -> None:
    service.http.post(f"/v1/streams/{FEED.name}/samples", json=block).raise_for_status()


def watch(service: Service, minutes: float, span: str) -> None:
    with chromium() as browser:
        page = browser.new_page(viewport=DESKTOP)
        page.on("pageerror", lambda error: print("error in the page:", error))
        page.add_init_script(STOPWATCH)
        page.goto(f"{service.url}/#/streams/{FEED.name}?span={span}")
        page.locator("[data-map=cmds] canvas").wait_for(timeout=120_000)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def shown() -> int:
            return int(page.locator(".figures dd").nth(2).inner_text().replace(",", ""))

        first = shown()
        began = time.monotonic()
        frames = []
        heaps = []
        print("minute  heap MB  DOM nodes")
        for reading in range(1, READINGS + 1):
            due = began + minutes * 60 * reading / READINGS
            page.wait_for_timeout(max(0, due - time.monotonic()) * 1000)
            frames += page.evaluate("frameTimes.splice(0)")
            tools.send("HeapProfiler.collectGarbage")
            metrics = {
                m["name"]: m["value"] for m in tools.send("Performance.getMetrics")["metrics"]
            }
            heaps.append(((time.monotonic() - began) / 60, metrics["JSHeapUsedSize"] / 1e6))
            print(f"{heaps[-1][0]:6.1f} {heaps[-1][1]:8.2f} {metrics['Nodes']:10.0f}", flush=True)
        seconds = time.monotonic() - began
        print(f"reached the page: {(shown() - first) / seconds:,.0f} samples/s")
    median, slow = np.percentile(frames, [50, 95])
    print(f"{len(frames) / seconds:.1f} frames/s")
    print(f"script time per frame: median {median:.1f} ms, 95th percentile {slow:.1f} ms")
    # On a busy machine the times above include waiting for a core. This one does not.
    script = 1000 * metrics["ScriptDuration"]
    print(f"script CPU: {script / len(frames):.1f} ms/frame, {script / seconds:.0f} ms/s")
    minute, heap = np.array(heaps[SETTLING:]).T
    trend = np.polyfit(minute, heap, 1)[0]
    print(f"heap: {heap.min():.1f} to {heap.max():.1f} MB, trend {trend:+.3f} MB/minute")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--span", default="1000", help='samples on the timeline, or "all"')
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Service(Path(folder))) as service,
    ):
        service.http.put(f"/v1/streams/{FEED.name}", json=FEED.settings).raise_for_status()
        send(service, FEED.block(0, HISTORY, created=0))
        service.drained(FEED.name)
        stop = threading.Event()
        feeder = threading.Thread(target=feed, args=(service, stop))
        feeder.start()
        try:
            watch(service, options.minutes, options.span)
        finally:
            stop.set()
            feeder.join()


if __name__ == "__main__":
    main()

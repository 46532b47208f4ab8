"""Count the QoS 1 messages that are stored when the service is down while they are published.

    python -m benchmarks.mqtt_delivery [--messages 3000]

It needs Mosquitto, which has its default queue of 1,000 unless the bridge is being killed.
"""

import argparse
import contextlib
import json
import logging
import tempfile
from collections import Counter
from pathlib import Path

from paho.mqtt import publish

from tests.clients.conftest import Mosquitto
from tests.harness import TOPOSTREAM, Process, Service, wait_for

_START = 1_735_689_600
_BETWEEN_KILLS = 500


def trial(folder: Path, service: Service, messages: int, version: str, kill: bool) -> Counter[int]:
    """How often each message was stored."""
    stream = folder.name
    with contextlib.ExitStack() as running:
        config = ["allow_anonymous true", *([f"max_queued_messages {messages}"] if kill else [])]
        broker = running.enter_context(contextlib.closing(Mosquitto(folder, *config)))
        flags = ["--broker", broker.url, "--url", service.url, "--topic", stream]
        flags += ["--mqtt-version", version, "--spool", folder]
        bridge = Process([*TOPOSTREAM, "mqtt", *flags], folder / "bridge.log")
        running.callback(bridge.stop)
        bridge.wait_for_line("subscribed")

        def send(numbers: range) -> None:
            listed = [(stream, json.dumps({"t": _START + n, "n": n}), 1, False) for n in numbers]
            publish.multiple(listed, "127.0.0.1", broker.port)

        def stored() -> list[int]:
            if not service.http.get(f"/v1/streams/{stream}").is_success:
                return []
            return [round(point["t"]) - _START for point in service.points(stream)]

        service.stop()
        step = _BETWEEN_KILLS if kill else messages
        for start in range(0, messages, step):
            send(range(start, min(start + step, messages)))
            if kill:
                bridge.kill()
                bridge.start()
                bridge.wait_for_line("subscribed")
        service.start()
        # Order is kept, so once a later message is stored, no earlier one is still to come.
        wait_for(lambda: send(range(messages, messages + 1)) or messages in stored(), pause=1)
        return Counter(n for n in stored() if n < messages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=3000)
    messages = parser.parse_args().messages
    logging.getLogger("paho").setLevel(logging.CRITICAL)
    with (
        tempfile.TemporaryDirectory() as root,
        contextlib.closing(Service(Path(root))) as service,
    ):
        print("| MQTT | Bridge | Stored | Lost | Stored twice |\n|---|---|---|---|---|")
        for version in ("5", "3.1.1"):
            for kill in (False, True):
                folder = Path(root) / f"trial-{version}-{kill}"
                folder.mkdir()
                counts = trial(folder, service, messages, version, kill)
                bridge = f"Killed every {_BETWEEN_KILLS}" if kill else "Running"
                lost = messages - len(counts)
                twice = counts.total() - len(counts)
                print(f"| {version} | {bridge} | {len(counts):,} | {lost:,} | {twice:,} |")


if __name__ == "__main__":
    main()

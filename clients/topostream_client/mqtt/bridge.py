"""Messages from a broker, stored in the service before the broker is told they arrived."""

import asyncio
import itertools
import math
import uuid
from collections import Counter, OrderedDict, defaultdict
from typing import Any

import numpy as np

from topostream.schema import binary
from topostream_client.connection import Connection, ServiceError, log, stream_path
from topostream_client.mqtt.broker import IN_FLIGHT, Broker, Delivery
from topostream_client.mqtt.payloads import Routing, Sample, read_message

_MESSAGES_AT_ONCE = 1000
_REQUESTS_AT_ONCE = 16
_NUMBERS_AT_ONCE = 125_000
_TOPICS_WARNED_OF = 1000
# Statuses that blame the samples: sending them again cannot help, and must not hold up the rest.
_BAD_SAMPLE_STATUSES = (400, 409, 413, 422)


class Bridge:
    """Forwards MQTT messages to streams, and acknowledges each once it is stored.

    Parameters
    ----------
    broker : Where messages come from.
    service : Where samples go.
    routing : Which stream and channels each topic stands for.
    settings : Applied to each stream when its first message comes.
    """

    def __init__(
        self, broker: Broker, service: Connection, routing: Routing, settings: dict[str, Any]
    ) -> None:
        self._broker = broker
        self._service = service
        self._routing = routing
        self._settings = settings
        self._producer = uuid.uuid4().hex
        self._ids = itertools.count(1)
        self._streams: set[str] = set()
        self._handled: OrderedDict[int, int] = OrderedDict()
        self._problems: Counter[str] = Counter()
        self._requests = asyncio.Semaphore(_REQUESTS_AT_ONCE)

    async def run(self, stop: asyncio.Event) -> None:
        """Carry messages over until `stop` is set, finishing the batch in hand."""
        while not stop.is_set():
            deliveries = await asyncio.to_thread(self._broker.take, _MESSAGES_AT_ONCE, 0.2)
            batches: dict[str, list[Sample]] = defaultdict(list)
            for delivery in filter(self._is_new, deliveries):
                topic = delivery.message.topic
                payload = bytes(delivery.message.payload)
                stream, samples, problems = read_message(
                    topic, payload, delivery.received, self._routing
                )
                for problem in problems:
                    self._warn(topic, problem)
                if samples:
                    batches[stream] += samples
            await asyncio.gather(*itertools.starmap(self._forward, batches.items()))
            for delivery in deliveries:
                self._broker.acknowledge(delivery)

    def _is_new(self, delivery: Delivery) -> bool:
        """Not a retained value of unknown age, nor one sent again because our ack was lost."""
        message = delivery.message
        if message.retain or not message.qos:
            return not message.retain
        content = hash((message.topic, bytes(message.payload)))
        seen = self._handled.pop(message.mid, None) == content
        self._handled[message.mid] = content
        if len(self._handled) > 2 * IN_FLIGHT:
            self._handled.popitem(last=False)
        return not (message.dup and seen)

    async def _forward(self, stream: str, samples: list[Sample]) -> None:
        async with self._requests:
            if stream not in self._streams:
                try:
                    if self._settings:
                        await self._service.configure(stream, self._settings)
                except ServiceError as error:
                    if error.status not in _BAD_SAMPLE_STATUSES:
                        raise
                    self._warn(stream, str(error))
                    return
                self._streams.add(stream)
                log.info("sending to the stream %s", stream)
            await self._store(stream, samples)

    async def _store(self, stream: str, samples: list[Sample]) -> None:
        """Send the samples. A batch too large or refused is halved, down to the one to blame."""
        channels = list(dict.fromkeys(name for _, values in samples for name in values))
        if len(samples) == 1 or len(samples) * len(channels) <= _NUMBERS_AT_ONCE:
            rows = [[values.get(name, math.nan) for name in channels] for _, values in samples]
            t = np.array([t for t, _ in samples])
            block = binary.encode(
                channels, np.array(rows, np.float64), t, next(self._ids), self._producer
            )
            try:
                ack = await self._service.request(
                    "POST", stream_path(stream, "/samples"), body=block
                )
            except ServiceError as error:
                if error.status not in _BAD_SAMPLE_STATUSES:
                    raise
                if len(samples) == 1:
                    self._warn(stream, str(error))
                    return
            else:
                for rejected in ack["rejected"]:
                    self._warn(stream, rejected["reason"])
                return
        await self._store(stream, samples[: len(samples) // 2])
        await self._store(stream, samples[len(samples) // 2 :])

    def _warn(self, where: str, problem: str) -> None:
        """Say so the 1st, 10th, 100th... time, so that a chatty topic cannot flood the log."""
        known = where in self._problems or len(self._problems) < _TOPICS_WARNED_OF
        self._problems[key := where if known else ""] += 1
        if str(count := self._problems[key]).rstrip("0") == "1":
            log.warning("%r: left out (%d so far): %r", where, count, problem)

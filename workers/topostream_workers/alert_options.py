"""What the operator has said about alerts, and a test of it."""

import time
from collections.abc import Collection

import httpx
from pydantic import BaseModel, Field

from topostream.store.outbox import TEST, Alert, Origin
from topostream_workers.destinations import Alertmanager, Answer, Destination, Webhook
from topostream_workers.notifier import Notifier
from topostream_workers.silence import LEAST_SILENCE


class AlertOptions(BaseModel):
    """Where alerts go, and which ones. The addresses may hold secrets."""

    notify: list[str] = Field([], repr=False)
    webhooks: list[str] = Field([], repr=False)
    alertmanagers: list[str] = Field([], repr=False)
    public_url: str = ""
    # Those of the alerts that are sent; None leaves it to each kind of destination.
    origins: list[Origin] | None = None
    # The shortest silence that is an alert, in seconds; None for never.
    silent_after: float | None = LEAST_SILENCE

    def destinations(self) -> list[Destination]:
        """Raises `ValueError` for an address that is not one."""
        origins: Collection[Origin] | None = self.origins
        given = [
            *(Notifier(each, self.public_url, origins) for each in self.notify),
            *(Webhook(each, self.public_url, origins) for each in self.webhooks),
            *(Alertmanager(each, self.public_url, origins) for each in self.alertmanagers),
        ]
        return list({destination.key: destination for destination in given}.values())


async def send_test(destination: Destination) -> Answer:
    """Send a test alert once, past the queue, whichever streams the destination is for."""
    now = time.time()
    async with httpx.AsyncClient(timeout=10) as http:
        return await destination.send(http, [Alert.stand_in("topostream", TEST, now, now)])

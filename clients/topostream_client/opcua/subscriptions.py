"""Subscriptions to variables, and how far it is known that nothing else has changed."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from asyncua import Client, ua

from topostream_client.opcua import values
from topostream_client.opcua.browsing import Variable, in_batches
from topostream_client.opcua.rows import Change

# The most that some PLCs allow in one subscription.
_ITEMS_IN_ONE = 1000
_QUEUE_SIZE = 100
_LIFETIME_SECONDS = 60.0
_QUIET_SECONDS = 15.0
# For a change to get from its source to the server.
_TRAVEL_SECONDS = 1.0
# One variable that is sampled rarely must not hold back all rows.
_MOST_LATENESS = 10.0


@dataclass
class _Subscription:
    # When the server last published, with changes or without, by the monotonic clock.
    heard: float
    id: int = 0
    items: int = 0
    sequence: int | None = None


class Subscriptions:
    """Hands on every change of some variables.

    A steady value is never reported, and nor is anything on a dead connection. The server's
    keep-alive messages tell the two apart, and asyncua's `Subscription` hides them.

    Parameters
    ----------
    client : A connected client.
    period : The seconds between samples, and between messages, to ask the server for.
    changed : Called with a number for the variable, and its change.
    """

    def __init__(
        self, client: Client, period: float, changed: Callable[[int, Change], None]
    ) -> None:
        self._client = client
        self._period = period
        self._changed = changed
        self._variables: list[Variable] = []
        self._subscriptions: list[_Subscription] = []
        # As the server has revised them, in seconds.
        self._sampling = period
        self._keep_alive = period
        self._failure: str | None = None

    @property
    def heard(self) -> float:
        """The monotonic time up to which the server has said all that it knew."""
        return min((each.heard for each in self._subscriptions), default=-math.inf)

    @property
    def settled(self) -> float:
        """The monotonic time before which no more changes are expected.

        The server learns of a change a little after its source. If the server goes quiet, what it
        has said settles anyway, so that those rows do not come in the middle of the outage.
        """
        lateness = min(self._sampling + _TRAVEL_SECONDS, _MOST_LATENESS)
        overdue = time.monotonic() - 2 * self._keep_alive
        return min(max(self.heard, overdue) - lateness, self.heard)

    def check(self) -> None:
        """Raise `ConnectionError` if changes may be going unreported."""
        if self._failure:
            raise ConnectionError(self._failure)
        if (quiet := time.monotonic() - self.heard) > max(_QUIET_SECONDS, 4 * self._keep_alive):
            raise ConnectionError(f"it has sent nothing for {quiet:.0f} s")

    async def add(self, variables: Sequence[Variable]) -> dict[str, str]:
        """Subscribe to these too. Return the names of those that are refused, with the reason."""
        refused = {}
        while variables:
            if not self._subscriptions or self._subscriptions[-1].items >= _ITEMS_IN_ONE:
                await self._create()
            subscription = self._subscriptions[-1]
            some = variables[: _ITEMS_IN_ONE - subscription.items]
            variables = variables[len(some) :]
            handles = range(len(self._variables), len(self._variables) + len(some))
            self._variables += some
            results = await in_batches(partial(self._monitor, subscription), handles)
            for variable, result in zip(some, results, strict=True):
                if result.StatusCode.is_good():
                    subscription.items += 1
                    self._sampling = max(self._sampling, result.RevisedSamplingInterval / 1000)
                else:
                    refused[variable.name] = f"refused with {result.StatusCode.name}"
        return refused

    async def _create(self) -> None:
        request = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * self._period,
            RequestedLifetimeCount=math.ceil(_LIFETIME_SECONDS / self._period),
            RequestedMaxKeepAliveCount=1,
            MaxNotificationsPerPublish=0,
            PublishingEnabled=True,
        )
        subscription = _Subscription(time.monotonic())
        published = partial(self._published, subscription)
        result = await self._client.uaclient.create_subscription(request, published)
        subscription.id = result.SubscriptionId
        keep_alive = result.RevisedPublishingInterval * result.RevisedMaxKeepAliveCount / 1000
        self._keep_alive = max(self._keep_alive, keep_alive)
        self._subscriptions.append(subscription)

    async def _monitor(
        self, subscription: _Subscription, handles: Sequence[int]
    ) -> list[ua.MonitoredItemCreateResult]:
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(self._variables[handle].node, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(
                    ClientHandle=handle + 1,
                    SamplingInterval=1000 * self._period,
                    QueueSize=_QUEUE_SIZE,
                    DiscardOldest=True,
                ),
            )
            for handle in handles
        ]
        request = ua.CreateMonitoredItemsParameters(
            subscription.id, ua.TimestampsToReturn.Source, items
        )
        return list(await self._client.uaclient.create_monitored_items(request))

    def _published(self, subscription: _Subscription, result: ua.PublishResult) -> None:
        now = time.monotonic()
        message = result.NotificationMessage
        for notification in message.NotificationData or []:
            if isinstance(notification, ua.StatusChangeNotification):
                self._failure = f"the subscription ended with {notification.Status.name}"
        # A keep-alive has the number of the next message, so it too shows a gap.
        if subscription.sequence and message.SequenceNumber > subscription.sequence + 1:
            # A change may have been in it, and would never be sent again.
            self._failure = self._failure or "a message of changes was lost"
        if message.NotificationData:
            subscription.sequence = message.SequenceNumber
        if self._failure:
            return
        for notification in message.NotificationData or []:
            for item in getattr(notification, "MonitoredItems", None) or []:
                if 0 < item.ClientHandle <= len(self._variables):
                    readings = self._variables[item.ClientHandle - 1].readings(item.Value)
                    source = values.epoch(item.Value.SourceTimestamp)
                    self._changed(item.ClientHandle, Change(readings, source, now))
        if not result.MoreNotifications:
            subscription.heard = now

"""Keeps a short incident firing until Alertmanager has told someone of it.

Alertmanager looks at a new group of alerts after `group_wait`, and at one that it already has every
`group_interval`. An alert that starts and ends between two looks is never sent as firing.
"""

import contextlib
import math
import re
import time
from collections.abc import Hashable
from email.utils import parsedate_to_datetime

import httpx

_DEFAULTS = {"group_wait": 30.0, "group_interval": 300.0}
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000}
_MARGIN_SECONDS = 3.0
_ASK_EVERY_SECONDS = 60.0
_REMEMBERED = 10_000


def longest_wait(configuration: str) -> float:
    r"""The longest that an alert may wait for a look, by the YAML that Alertmanager reports.

    >>> longest_wait("route:\n  group_interval: 1s\n  routes:\n  - group_wait: 1m30s\n")
    90.0
    """
    waits = []
    for name, default in _DEFAULTS.items():
        found = re.findall(rf"^([ -]*){name}: *(\w+)", configuration, re.MULTILINE)
        for _, duration in found:
            parts = re.findall(r"([0-9]+)(ms|[smhdwy])", duration)
            waits.append(sum(float(count) * _UNITS[unit] for count, unit in parts))
        # Other routes inherit from the first, whose keys are indented once.
        if all(indent != "  " for indent, _ in found):
            waits.append(default)
    return max(waits)


class Hold:
    """Works out when each alert may end.

    Parameters
    ----------
    status_url : Where Alertmanager reports its configuration. If it does not, its defaults apply.
    """

    def __init__(self, status_url: httpx.URL) -> None:
        self._status_url = status_url
        self._wait = longest_wait("")
        self._clock_ahead = 0.0
        self._asked_at = -math.inf
        # By the monotonic clock. An alert that is not here may only just have been taken.
        self._taken_at: dict[Hashable, float] = {}

    def note(self, identity: Hashable, firing: bool) -> None:
        """Take note that Alertmanager has been given an alert, or its end."""
        taken_at = self._taken_at.pop(identity, time.monotonic())
        if firing:
            self._taken_at[identity] = taken_at
        if len(self._taken_at) > _REMEMBERED:
            del self._taken_at[next(iter(self._taken_at))]

    async def end(self, http: httpx.AsyncClient, identity: Hashable) -> float | None:
        """When it may end, in epoch seconds by Alertmanager's clock; None if it may now."""
        if time.monotonic() - self._asked_at > _ASK_EVERY_SECONDS:
            with contextlib.suppress(httpx.HTTPError, ValueError, LookupError, TypeError):
                await self._ask(http)
        now = time.monotonic()
        left = self._taken_at.get(identity, now) + self._wait + _MARGIN_SECONDS - now
        return time.time() + self._clock_ahead + left if left > 0 else None

    async def _ask(self, http: httpx.AsyncClient) -> None:
        response = await http.get(self._status_url)
        self._asked_at = time.monotonic()
        self._wait = longest_wait(response.json()["config"]["original"])
        # The header's seconds are rounded down.
        theirs = parsedate_to_datetime(response.headers["date"]).timestamp() + 1
        self._clock_ahead = theirs - time.time()

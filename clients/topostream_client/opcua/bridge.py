"""Keeps a server's variables flowing into a spool, through lost connections and restarts."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence

from asyncua import Client, ua

from topostream_client.connection import log
from topostream_client.opcua import browsing, values
from topostream_client.opcua.browsing import Variable
from topostream_client.opcua.rows import RowMaker, Values
from topostream_client.opcua.session import Connector, SetupError
from topostream_client.opcua.subscriptions import Subscriptions
from topostream_client.spool import Entry, Spool, SpoolError

_LONGEST_PERIOD = 1.0
_TICK_SECONDS = 0.25
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 10.0
# Servers lock out a user who keeps failing to sign in.
_SIGN_IN_PAUSE = 120.0
# A server that has just started may still be adding nodes, so the first looks come soon.
_FIRST_LOOK_SECONDS = 10.0
_LONGEST_LOOK_SECONDS = 900.0
_GOODBYE_SECONDS = 2.0
_NAMES_LOGGED = 20
_SIGN_IN_REFUSALS = (
    ua.StatusCodes.BadUserAccessDenied,
    ua.StatusCodes.BadIdentityTokenInvalid,
    ua.StatusCodes.BadIdentityTokenRejected,
    ua.StatusCodes.BadUserSignatureInvalid,
)


class Bridge:
    """Reads the variables below one node into one stream.

    Parameters
    ----------
    connector : Opens sessions with the server.
    node : The node's id.
    ignore : Patterns of the names to leave out.
    interval : Seconds between rows.
    spool, stream : Where the rows go.
    """

    def __init__(
        self,
        connector: Connector,
        node: str,
        ignore: Sequence[str],
        interval: float,
        spool: Spool,
        stream: str,
    ) -> None:
        self._connector = connector
        self._node = node
        self._ignore = ignore
        self._interval = interval
        self._spool = spool
        self._stream = stream
        self._has_worked = False
        self._trouble: str | None = None
        self._spool_trouble: str | None = None
        self._pause = _FIRST_PAUSE
        self._last_row: float | None = None
        self._left_out: set[str] = set()
        # Those that have yet to go with a row.
        self._units: dict[str, str] = {}

    async def run(self) -> None:
        """Go on until cancelled. Raises `SetupError` only if the bridge has never worked."""
        while True:
            try:
                client = await self._connector.connect()
                try:
                    await self._follow(client)
                finally:
                    await disconnect(client)
            # asyncua raises errors of many kinds for an answer that it cannot read.
            except Exception as error:
                await self._wait_after(error)

    async def _wait_after(self, error: Exception) -> None:
        reason = explain(error, self._connector)
        is_refusal = isinstance(error, ua.UaStatusCodeError) and error.code in _SIGN_IN_REFUSALS
        if not self._has_worked and (is_refusal or isinstance(error, SetupError)):
            raise SetupError(reason) from None
        if reason != self._trouble:
            log.warning("%s: %s; trying again", self._connector.address, reason)
            self._trouble = reason
        await asyncio.sleep(_SIGN_IN_PAUSE if is_refusal else self._pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    async def _follow(self, client: Client) -> None:
        found = await browsing.find(client, self._node, self._ignore)
        self._report(found.left_out)
        if not found.variables:
            raise SetupError(f"no variable below {self._node} holds a number")
        offset = await _server_time(client) - time.monotonic()
        rows = RowMaker(self._interval, offset, time.monotonic(), self._last_row)
        subscriptions = Subscriptions(client, min(self._interval, _LONGEST_PERIOD), rows.add)
        taken = await self._subscribe(subscriptions, found.variables)
        if not taken:
            raise ConnectionError("it refused to report any variable")
        count = sum(len(variable.channels) for variable in taken)
        log.info("reading %s channels from %s", f"{count:,}", self._connector.address)
        self._has_worked = True
        self._trouble = None
        looking = asyncio.create_task(self._look_for_more(client, subscriptions, taken))
        try:
            while not looking.done():
                await asyncio.sleep(_TICK_SECONDS)
                subscriptions.check()
                await self._keep(rows.until(subscriptions.settled))
            looking.result()
        finally:
            looking.cancel()
            await self._keep(rows.until(subscriptions.heard))
            self._last_row = rows.last

    async def _subscribe(
        self, subscriptions: Subscriptions, variables: list[Variable]
    ) -> list[Variable]:
        refused = await subscriptions.add(variables)
        self._report(refused)
        taken = [variable for variable in variables if variable.name not in refused]
        self._units |= {name: each.unit for each in taken if each.unit for name in each.channels}
        return taken

    async def _look_for_more(
        self, client: Client, subscriptions: Subscriptions, taken: list[Variable]
    ) -> None:
        """Subscribe to new variables. Start afresh if a name has a new node or length."""
        wait = _FIRST_LOOK_SECONDS
        while True:
            await asyncio.sleep(wait)
            wait = min(3 * wait, _LONGEST_LOOK_SECONDS)
            found = await browsing.find(client, self._node, self._ignore)
            self._report(found.left_out)
            known = {variable.name: variable for variable in taken}
            for variable in found.variables:
                old = known.get(variable.name, variable)
                # An array that has no value at present has no length either.
                if old.node != variable.node or variable.length not in (old.length, None):
                    raise ConnectionError(f"the variable {variable.name!r} was replaced")
            new = [variable for variable in found.variables if variable.name not in known]
            if added := await self._subscribe(subscriptions, new):
                log.info("also reading %s", _listed([variable.name for variable in added]))
                taken = taken + added

    async def _keep(self, rows: Iterable[tuple[float, Values]]) -> None:
        entries = [Entry(self._stream, t, row) for t, row in rows]
        if not entries:
            return
        self._pause = _FIRST_PAUSE
        # A unit goes with a row that has its channel, which then exists in the stream.
        units = {name: unit for name, unit in self._units.items() if name in entries[-1].values}
        entries[-1] = entries[-1]._replace(units=units or None)
        trouble = f"the spool {self._spool.path} is full" if self._spool.is_full else None
        try:
            if not trouble:
                await asyncio.to_thread(self._spool.add, entries)
                self._units = {
                    name: unit for name, unit in self._units.items() if name not in units
                }
        except SpoolError as error:
            trouble = str(error)
        if trouble != self._spool_trouble:
            log.warning(f"{trouble}; new rows are lost" if trouble else "rows are kept again")
            self._spool_trouble = trouble

    def _report(self, left_out: dict[str, str]) -> None:
        """Log each name once."""
        by_reason = defaultdict(list)
        for name in sorted(left_out.keys() - self._left_out):
            by_reason[left_out[name]].append(name)
        self._left_out |= left_out.keys()
        for reason, names in by_reason.items():
            log.warning("left out, as %s: %s", reason, _listed(names))


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_LOGGED
    return ", ".join(map(repr, names[:_NAMES_LOGGED])) + (f" and {more:,} more" if more > 0 else "")


async def _server_time(client: Client) -> float:
    clock = ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)
    (data,) = await client.uaclient.read_attributes([clock], ua.AttributeIds.Value)
    return values.epoch(values.content(data)) or time.time()


async def disconnect(client: Client) -> None:
    """Free the session on the server, without waiting long for one that has gone."""
    try:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(client.disconnect(), _GOODBYE_SECONDS)
    finally:
        client.disconnect_socket()


def explain(error: Exception, connector: Connector) -> str:
    """Why a session failed, and what would help."""
    if not isinstance(error, ua.UaStatusCodeError):
        return str(error) or (
            "it did not answer" if isinstance(error, TimeoutError) else repr(error)
        )
    name = ua.StatusCode(error.code).name
    if error.code in _SIGN_IN_REFUSALS:
        return f"the server refused the sign-in ({name}); check the user's credentials"
    if name == "BadCertificateTimeInvalid":
        return "by the server's clock, the certificate has expired or is not yet valid"
    if connector.shown and name.startswith(("BadCertificate", "BadSecurityChecks")):
        return f"the server refused the certificate ({name}); have it trust {connector.shown}"
    return f"the server answered {name}"

"""A chat, mail or paging service that Apprise speaks to."""

import asyncio
import concurrent.futures
import logging
import re
import threading
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, ClassVar

import httpx

from topostream.store.outbox import Alert, Origin
from topostream_workers import markup
from topostream_workers.alert_text import Message, fold
from topostream_workers.destinations import Answer, Destination

# More than this is not read, whatever a service would take.
_LONGEST_BODY = 3500
_LONGEST_TITLE = 120
# Apprise's 4 s would give up on a slow service that then delivers, and so send twice.
_READ_SECONDS = 20.0
# By Apprise's class. Other services are written to in the format that they prefer.
_DIALECTS = {
    "NotifyJSON": markup.TEXT,
    "NotifyXML": markup.TEXT,
    "NotifyForm": markup.TEXT,
    # Its messages would have no link, or show it twice, if they were Markdown.
    "NotifySlack": markup.TEXT,
    # It shows entities and backslashes as they are, and Apprise's conversion adds them.
    "NotifyGoogleChat": markup.UNCONVERTED,
}
_BY_FORMAT = {"text": markup.TEXT, "markdown": markup.MARKDOWN, "html": markup.HTML}
# In other services' addresses, a token may stand where a host would.
_WITH_HOST = ("NotifyJSON", "NotifyXML", "NotifyForm", "NotifyEmail")
# Apprise's finer lines that hold the receiver's words, or the reason for a failed connection.
_DETAIL = re.compile(r"(?:Response Details|\w+ Exception):\s*(?:b(['\"])(.*)\1|(.*))", re.DOTALL)


class Notifier(Destination):
    """An Apprise address. People read it, so it is sent sentences, and no history."""

    kind = "notify"
    usual_origins: ClassVar[tuple[Origin, ...]] = ("live",)
    folds = True

    def __init__(
        self, address: str, public_url: str, origins: Collection[Origin] | None = None
    ) -> None:
        super().__init__(address, public_url, origins)
        try:
            self.service = _service(self._address)
        except Exception as error:
            scheme = re.match(r"\w{1,20}://", self._address)
            start = f" that starts {scheme[0]}" if scheme else ""
            reason = self._without_secrets(str(error))
            raise ValueError(f"--notify: cannot use the address{start}: {reason}") from None
        name = type(self.service).__name__
        self.label = str(self.service.service_name)
        if name in _WITH_HOST:
            self.label += f" at {self.service.host}"
        self._dialect = _DIALECTS.get(name) or _BY_FORMAT[self.service.resolve_format().value]

    async def send(self, http: httpx.AsyncClient, alerts: Sequence[Alert]) -> Answer:
        return await _on_own_thread(partial(self._notify, fold(alerts, self._public_url)))

    def _notify(self, message: Message) -> Answer:
        import apprise

        service = self.service
        title = markup.defused(message.title)[: min(_LONGEST_TITLE, max(service.title_maxlen, 0))]
        # Some services count the title, and a line's end after it, as part of the body.
        room = min(service.body_maxlen, _LONGEST_BODY) - len(title) - 2
        notes: list[str] = []

        def listen(entry: Any, _: object) -> None:
            if detail := _DETAIL.match(entry.message):
                notes.append(detail[2] or detail[3] or "")
            elif entry.level in ("WARNING", "ERROR"):
                notes.append(entry.message)

        result = apprise.Apprise(service, asset=service.asset).notify(
            self._dialect.write(message, room),
            title,
            message.tone,
            self._dialect.format,
            log_callback=listen,
            log_level=logging.DEBUG,
        )
        if result:
            return Answer(True, "it took the message")
        said = " ".join(notes) or "it could not be sent"
        status = re.search(r"error=([0-9]{3})\b", said)
        return Answer(False, self._without_secrets(said), int(status[1]) if status else None)


def _service(address: str) -> Any:
    """Apprise's object for `address`. It is imported only here, as that takes a second."""
    import apprise

    # Their lines quote addresses. Apprise's are heard through a callback, and cleaned.
    quiet = logging.getLogger("apprise")
    quiet.propagate = False
    quiet.setLevel(logging.DEBUG)
    quiet.handlers = quiet.handlers or [logging.NullHandler()]
    logging.getLogger("urllib3").setLevel(logging.CRITICAL)
    asset = apprise.AppriseAsset(
        app_id="topostream",
        app_desc="topostream",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        image_path_mask=False,
        # On the caller's thread, not in a pool that dead services could fill.
        async_mode=False,
        service_timeout=0,
    )
    service = apprise.Apprise.instantiate(address, asset, suppress_exceptions=False)
    if service is None and address.startswith("http"):
        raise ValueError("Apprise knows no such service; for one of your own, use --webhook")
    if service is None:
        raise ValueError("Apprise knows no such service or form; see appriseit.com/services")
    if "rto=" not in address:
        service.socket_read_timeout = max(service.socket_read_timeout, _READ_SECONDS)
    return service


async def _on_own_thread(work: Callable[[], Answer]) -> Answer:
    """A service that hangs then holds up neither another nor the process's exit."""
    future: concurrent.futures.Future[Answer] = concurrent.futures.Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                # Its message could quote the address.
                future.set_result(Answer(False, f"Apprise failed with {type(error).__name__}"))

    threading.Thread(target=run, name="notify", daemon=True).start()
    return await asyncio.wrap_future(future)

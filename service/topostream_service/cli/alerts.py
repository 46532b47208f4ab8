"""The flags that say where alerts go, and `topostream test-alert`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from topostream.schema.period import seconds
from topostream_service.cli.errors import fail
from topostream_service.cli.flags import DEFAULT_URL, Token, Url, flag

if TYPE_CHECKING:
    from topostream_workers.alert_options import AlertOptions

_PANEL = "Alerts"
Notify = Annotated[
    list[str] | None,
    flag(
        "notify",
        "Tell people, through an Apprise address such as slack://... or mailto://... Put "
        "PATTERNS= before any address to send it only those streams.",
        "URL",
        _PANEL,
    ),
]
Webhook = Annotated[
    list[str] | None, flag("webhook", "POST incidents here as they open and close.", "URL", _PANEL)
]
Alertmanager = Annotated[
    list[str] | None, flag("alertmanager", "Send incidents to this Alertmanager.", "URL", _PANEL)
]
PublicUrl = Annotated[
    str | None, flag("public-url", "The page's address, for the links in alerts.", "URL", _PANEL)
]


@dataclass(frozen=True)
class AlertFlags:
    """The alert flags of `serve`, `demo` and `worker`."""

    notify: Notify = None
    webhook: Webhook = None
    alertmanager: Alertmanager = None
    public_url: PublicUrl = None
    silent_after: Annotated[
        str,
        flag(
            "silent-after",
            "A feed is silent after three of its usual pauses, but no sooner than this; or off.",
            "DURATION",
            _PANEL,
        ),
    ] = "30s"
    alert_history: Annotated[
        bool | None,
        typer.Option(
            "--alert-history/--no-alert-history",
            envvar="TOPOSTREAM_ALERT_HISTORY",
            help="Send the incidents in old samples to every destination, or to none.",
            rich_help_panel=_PANEL,
        ),
    ] = None

    def options(self, page: str) -> "AlertOptions":
        """The checked options. `page` stands in for --public-url."""
        from topostream_workers.alert_options import AlertOptions

        try:
            silent_after = None if self.silent_after == "off" else seconds(self.silent_after)
        except ValueError as error:
            fail(f"--silent-after: {error}")
        options = AlertOptions(
            notify=self.notify or [],
            webhooks=self.webhook or [],
            alertmanagers=self.alertmanager or [],
            public_url=self.public_url or page,
            silent_after=silent_after,
        )
        if self.alert_history is not None:
            options.origins = ["live", "backfill", "replay"] if self.alert_history else ["live"]
        try:
            options.destinations()
        except ValueError as error:
            fail(error)
        return options


def send_tests(
    notify: Notify = None,
    webhook: Webhook = None,
    alertmanager: Alertmanager = None,
    public_url: PublicUrl = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Send a test alert to these addresses or, with none, to those of a running service."""
    import asyncio

    from topostream_client import ServiceError

    given = AlertFlags(notify, webhook, alertmanager, public_url)
    try:
        if notify or webhook or alertmanager:
            results = asyncio.run(_test_here(given.options(url)))
        else:
            results = asyncio.run(_test_at_service(url, token))
    except (ServiceError, ValueError) as error:
        fail(error)
    if not results:
        fail("the service has no destinations; start it with --notify URL")
    for result in results:
        outcome = "delivered" if result["delivered"] else "FAILED"
        print(f"{result['id']}. {outcome}: {result['label']}: {result['answer']}")
    if not all(result["delivered"] for result in results):
        raise typer.Exit(1)


async def _test_here(options: "AlertOptions") -> list[dict[str, Any]]:
    import asyncio

    from topostream_service.api.alert_tests import tested

    tests = [tested(id_, each) for id_, each in enumerate(options.destinations(), 1)]
    return [result.model_dump() for result in await asyncio.gather(*tests)]


async def _test_at_service(url: str, token: str | None) -> list[dict[str, Any]]:
    import asyncio

    from topostream_client import AsyncClient

    async with AsyncClient(url, token, patience=0) as client:
        listed = await client.alert_destinations()
        return await asyncio.gather(*(client.test_alert(each["id"]) for each in listed))

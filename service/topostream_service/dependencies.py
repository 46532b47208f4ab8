"""The parts of an API process, wired together."""

from typing import Annotated

from fastapi import Depends
from starlette.requests import HTTPConnection

from topostream.store.bus import Bus
from topostream.store.connection import Connection
from topostream.store.questions import Asker
from topostream_service.api.alert_tests import AlertTests
from topostream_service.api.auth import Tokens
from topostream_service.api.comparing import Comparer
from topostream_service.api.intake import Intake
from topostream_service.api.metrics import Metrics
from topostream_service.api.readiness import Readiness
from topostream_service.api.uploads import Uploads
from topostream_service.config import ApiConfig
from topostream_service.sockets.cadence import Cadence
from topostream_service.sockets.map_schedule import MapThrottle
from topostream_service.sockets.subscriptions import Subscriptions


class Service:
    """The objects that the routes of one API process share. A route gets it as `TheService`.

    Parameters
    ----------
    config : The process's configuration.
    connection : An open connection to the store.
    """

    def __init__(self, config: ApiConfig, connection: Connection) -> None:
        self.config = config
        self.connection = connection
        self.tokens = Tokens(config.tokens)
        self.metrics = Metrics()
        self.intake = Intake(connection, config.limits, self.metrics, config.wait_replicas)
        self.uploads = Uploads(connection, config.limits)
        self.readiness = Readiness(connection, config.workers)
        self.bus = Bus(connection)
        self.asker = Asker(connection, self.bus)
        self.subscriptions = Subscriptions(connection, self.bus)
        self.cadence = Cadence(self.subscriptions.has)
        self.alert_tests = AlertTests(config.alerts)
        self.comparer = Comparer(connection)
        self.map_throttle = MapThrottle()
        self.metrics.viewers.set_function(lambda: self.subscriptions.viewers)


async def _of(caller: HTTPConnection) -> Service:
    service: Service = caller.app.state.service
    return service


TheService = Annotated[Service, Depends(_of)]

"""An intake and runners on one connection, stepped by hand."""

from tests.streams import names
from topostream.schema import binary
from topostream.schema.limits import Limits
from topostream.schema.messages import parse
from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.store import points as stored_points
from topostream.store import streams
from topostream.store.retention import Retention
from topostream_service.api.intake import Intake
from topostream_service.api.metrics import Metrics
from topostream_workers.context import Context
from topostream_workers.runner import Runner

KEEP_ALL = Retention(seconds=1e9, points=10**9, incidents=1000)


class Bench:
    def __init__(self, connection, retention=KEEP_ALL, name="s"):
        self.name = name
        self.connection = connection
        self.intake = Intake(connection, Limits(), Metrics())
        self._context = Context(connection, retention, None)

    async def configure(self, **settings):
        await self.intake.configure(self.name, lambda _: Settings(**settings))

    async def send(self, values, t=None, **identity):
        batch = parse(binary.encode(names(values), values, t, **identity), Limits())
        return (await self.intake.store(self.name, [batch]))[0].model_dump()

    async def runner(self):
        runner = Runner(self.name, self._context)
        await runner.restore()
        return runner

    async def drain(self, runner=None):
        runner = runner or await self.runner()
        while await runner.step():
            pass
        return runner

    async def record(self):
        return await streams.get(self.connection, self.name)

    async def points(self, selection=None, limit=10**9):
        runs = await stored_points.scan(
            self.connection, self.name, selection or stored_points.Selection(), limit
        )
        return Points.join(runs)

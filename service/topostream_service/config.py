"""How an API or worker process is set up."""

from pathlib import Path

from pydantic import BaseModel

from topostream.schema.limits import Limits
from topostream.store.retention import Retention
from topostream_workers.alert_options import AlertOptions


class ApiConfig(BaseModel):
    """The configuration of an API process, made from the flags of `serve`."""

    redis_url: str
    # The embedded server's, if that is the Redis.
    data_folder: Path | None = None
    # The history store's address, if there is one.
    history: str = ""
    limits: Limits = Limits()
    # By role. With none, every caller is an admin.
    tokens: dict[str, str] = {}
    on_loopback: bool = True
    allowed_hosts: list[str] = []
    wait_replicas: int = 0
    # The workers that must be alive for this process to be ready.
    workers: list[str] = []
    home: str | None = None
    # Workers send the alerts. This process only tests their destinations.
    alerts: AlertOptions = AlertOptions()


class WorkerConfig(BaseModel):
    """The configuration of a worker process, made from the flags of `serve` or `worker`."""

    redis_url: str
    data_folder: Path | None = None
    history: str = ""
    retention: Retention
    alerts: AlertOptions = AlertOptions()
    name: str | None = None
    heartbeat_file: Path | None = None

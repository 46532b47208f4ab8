"""Moves a Monitor's earlier models to the store, and puts a logged model to use."""

import logging

import orjson

from topostream.model.monitor import Monitor
from topostream.model.versions import Learned
from topostream.persistence.codec import NewerFormatError
from topostream.schema.incidents import Incident
from topostream.store import log, models
from topostream.store.lease import Step

logger = logging.getLogger(__name__)


def adopt(monitor: Monitor, entry: log.Entry, name: str) -> list[Incident]:
    """Carry out an `adopt` command. If its model cannot be used, the present one goes on."""
    command = entry.command
    try:
        learned = Learned.load(models.unpack(entry.payload))
        return monitor.adopt(learned, command["reason"], **command["about"])
    except NewerFormatError:
        raise
    except Exception as error:
        logger.warning("%s keeps its present model: %s", name, error)
        return []


def store(monitor: Monitor, step: Step) -> None:
    """Add the list of models to `step`, and take from the monitor those that it has saved."""
    versions = monitor.versions
    step.fields["models"] = orjson.dumps([each.model_dump() for each in versions.listed]).decode()
    step.models = {id_: models.pack(saved) for id_, saved in versions.saved.items()}
    versions.saved = {}

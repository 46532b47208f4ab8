"""Teaches a pipeline that an incident was normal."""

from copy import deepcopy

import numpy as np

from topostream.arrays import Floats
from topostream.model.missing_values import MissingValues
from topostream.model.pipeline import Pipeline
from topostream.schema.feedback import spread
from topostream.schema.incidents import Incident

# An open incident's state has passed if this many samples have come since its last outlier.
_PASSED = 3


class ReadingsGoneError(ValueError):
    """There are no readings of the incident to learn from."""


def accept_open(pipeline: Pipeline, id: int | None) -> list[Incident]:
    """Accept the open incident `id`, or all of them. Return those closed."""
    scorer = pipeline.scorer
    if not (scorer and scorer.incidents):
        return []
    now = pipeline.recent.last(1)[0].seq[0]
    closed = []
    # Only a closed incident tells where its last outlier was.
    for ended in deepcopy(scorer).close("recovered", id):
        readings = recent_readings(pipeline, ended)
        if now - (ended.end_seq or now) < _PASSED or not len(readings):
            closed += scorer.close("accepted", ended.id)
            continue
        # The scorer would accept the present state, which is no longer the incident's.
        (incident,) = scorer.close("recovered", ended.id)
        take_as_normal(pipeline, incident, readings)
        closed.append(incident.model_copy(update={"resolution": "accepted"}))
    return closed


def recent_readings(pipeline: Pipeline, incident: Incident) -> Floats:
    """What the pipeline still has of a closed incident, as (n, channels). It may be nothing."""
    recent, _ = pipeline.recent.last()
    inside = (recent.seq >= incident.id) & (recent.seq <= (incident.end_seq or incident.id))
    peak = int(np.searchsorted(recent.seq[inside], incident.peak_seq))
    return spread(recent.values[inside], peak)


def take_as_normal(pipeline: Pipeline, incident: Incident, readings: Floats) -> None:
    """`readings` may lack the channels that were added since."""
    if not len(readings):
        raise ReadingsGoneError(f"to accept incident {incident.id}, give points that include it")
    names = pipeline.channels.names
    table = np.full((len(readings), len(names)), np.nan)
    table[:, : readings.shape[1]] = readings
    MissingValues(pipeline.settings, names).blank(table)
    if pipeline.scorer:
        pipeline.scorer.take_as_normal(incident, table.take(pipeline.channels.active, axis=1))

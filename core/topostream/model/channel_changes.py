"""Brings a pipeline in line with a new `channel_info`, and leaves the other channels alone."""

import numpy as np

from topostream.arrays import Ints
from topostream.model.channels import with_role
from topostream.model.missing_values import MissingValues
from topostream.model.pipeline import Pipeline
from topostream.schema.incidents import Incident
from topostream.schema.settings import Settings


def leaves_no_channel(pipeline: Pipeline, settings: Settings) -> bool:
    """Whether `settings` ignore every channel that a live pipeline uses."""
    names = pipeline.channels.active_names
    return pipeline.scorer is not None and bool(with_role(settings, names, "ignore").all())


def apply(pipeline: Pipeline, old: Settings) -> list[Incident]:
    """Follow the roles and `missing` values in the pipeline's settings, which were `old`.

    Return the incidents that this closes.
    """
    settings = pipeline.settings
    names = pipeline.channels.names
    ignored = with_role(settings, names, "ignore")
    misread = _blank_missing_values(pipeline)
    muted = ignored | (with_role(settings, names, "context") & ~with_role(old, names, "context"))
    muted[misread] = True
    muted_names = {names[index] for index in np.flatnonzero(muted)}
    closed = []
    if scorer := pipeline.scorer:
        for incident in scorer.incidents:
            if any(blame.name in muted_names for blame in incident.channels):
                closed += scorer.close("muted", incident.id)
    pipeline.ignore(ignored)
    pipeline.learn_afresh(misread)
    return closed


def _blank_missing_values(pipeline: Pipeline) -> Ints:
    """Take them out of the recent samples. Return the channels that had any."""
    recent, _ = pipeline.recent.last()
    found = MissingValues(pipeline.settings, pipeline.channels.names).found_in(recent.values)
    pipeline.recent.blank_where(found)
    return np.flatnonzero(found.any(axis=0))

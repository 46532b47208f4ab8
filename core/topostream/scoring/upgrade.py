"""Carries a scorer over from version 1, which the first release saved, with no new warm-up.

That model has no counterpart in this one, so a new one is fitted to the stream's recent samples.
The old one says which of those were healthy, and gives its nominal cycle and its open incident.
"""

import numpy as np

from topostream.arrays import Array, Floats
from topostream.persistence.codec import State
from topostream.samples import Samples
from topostream.scoring import inputs
from topostream.scoring.incidents import QUIET
from topostream.scoring.model import Model
from topostream.scoring.records import PART_OF

_OWN = 0  # a channel's first track followed the reading itself


def from_version_1(
    state: State, recent: Samples, event_time: Floats, sources: Array, period: float | int | None
) -> Model:
    """The model that takes over from the saved scorer `state`. See `Model.fitted`."""
    old = state["model"]
    case = state["incidents"]["case"][0]
    healthy = Samples(_healthy(old, recent, int(case["id"])), recent.timing)
    model = Model.fitted(healthy, event_time, sources, period)
    model.channels["stepped"] = False
    source = model.channels["source"]
    gauges = source["kind"] == inputs.GAUGE
    gain = old["units"]["unit"] / source["unit"]
    bias = (old["units"]["origin"] - source["origin"]) / source["unit"]
    own = old["tracks"][:, _OWN]
    accepted = (own["known"][:, 1] - own["level"]) * gain
    other = model.channels["condition"]["other"]
    other[:] = np.where(gauges & np.isnan(other), accepted, other)
    if len(model.curve) and len(old["curve"]):
        knots = ((np.arange(len(model.curve)) / len(model.curve)) * len(old["curve"])).astype(int)
        cycles = np.floor(old["seen"][knots] / old["per_knot"] + 0.1)
        better = gauges & (cycles > model.curve["cycles"])
        model.curve["mean"][better] = (old["curve"][knots] * gain + bias)[better]
        model.curve["cycles"][better] = cycles[better]
    if case["id"]:
        _reopen(model, case, state["incidents"]["suspects"])
    return model


def _healthy(old: State, recent: Samples, opened: int) -> Floats:
    """The recent readings, with the open fault taken out and earlier ones missing."""
    units = old["units"]
    tracks = old["tracks"]
    own = tracks[:, _OWN]
    values = recent.values.copy()
    if opened:
        departures = (tracks["fast"] + tracks["offset"] - tracks["level"]) * (tracks["age"] > 0)
        largest = np.take_along_axis(departures, abs(departures).argmax(axis=1)[:, None], 1)[:, 0]
        values[recent.seq >= opened] -= np.where(
            own["stuck"] > 1.0, np.nan, largest * units["unit"]
        )
    standard = (values - units["origin"]) / units["unit"]
    slack = 1e-9 + 0.1 * (own["top"] - own["bottom"])
    strange = (standard < own["bottom"] - slack) | (standard > own["top"] + slack)
    # A channel that was never in its range lately is still better learned than left without.
    return np.where(strange & ~strange.all(axis=0), np.nan, values)


def _reopen(model: Model, case: Array, suspects: Array) -> None:
    incident = model.slots[0]
    for field in ("id", "last", "peak_seq", "lead", "start", "end", "claimed"):
        incident[field] = case[field]
    incident["quiet"] = min(case["quiet"], QUIET - 1)
    incident["joined"] = case["last"]
    incident["peak"] = case["peak"] / max(1.0 - case["peak"], 1e-16)
    incident["peak_score"] = case["peak"]
    incident["signal"] = PART_OF.index(case["signal"])
    incident["blame"] = sum(suspects["blame"].tolist())
    # The channels that the first release named.
    lasting = (suspects["since"] > 0) & (suspects["since"] <= case["last"] - QUIET)
    inside = (suspects["blame"] >= 0.02 * incident["blame"]) | (suspects["most"] > 0.25) | lasting
    inside &= suspects["blame"] > 0.0
    incident["members"] = inside.sum()
    members = model.channels["member"]
    members["slot"][inside] = 0
    for field in ("blame", "observed", "expected"):
        members[field][inside] = suspects[field][inside]
    members["most"][inside] = incident["peak"]
    model.stream["open"] = 1

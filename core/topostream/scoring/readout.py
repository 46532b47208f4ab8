"""An incremental linear readout that predicts each channel from the others.

    error = (value - weights . inputs) / sqrt(deviation² (1 + leverage³) + attenuation²)

The inputs are chosen from five features of each other channel: its value, its square, and three
leaky averages. Squares allow curved relations, and the averages allow lags, as of a temperature
behind a load. Leverage is large for a load not seen before, which makes it uncertain, not faulty.
Learning keeps only the features' means and covariances; `selection` fits the weights to those.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.inputs import ANGLE, CIRCLE, wrapped
from topostream.scoring.ladder import DOUBTFUL
from topostream.scoring.records import RELATION, Record, record

FEATURES = 5
INPUTS = 8
# The leaky averages' spans in seconds, and the fewest samples that each covers.
_LAGS = (180.0, 900.0, 4500.0)
_LEAST_LAGS = (2.0, 6.0, 24.0)
# Leverage is 1 at this squared Mahalanobis distance from the inputs' mean.
_INDEPENDENT = 20.0
# Every sample is learned until there are this many. After that, a few stand for the rest.
_DENSE = 2000.0
# A stand-in value stays within this many standard deviations of the channel's mean.
_PLAUSIBLE = 4.0
# Stand-ins are worked out from one another this many times for each sample.
_TURNS = 3

RELATION_STATE = record(
    "centre",  # the channel's mean, and its error's standard deviation
    "deviation",
    "rows",  # how many it was fitted on
    "attenuation",  # the share of a large move that noise in the inputs makes it miss
    "predicted",
    # The inputs in use; 0 if the others do not explain the channel. The rest have weights of 0,
    # since loops of a fixed length are faster.
    count="<i8",
    inputs=("<i8", INPUTS),  # positions in the features of all channels
    centres=("<f8", INPUTS),
    weights=("<f8", INPUTS),
    whitening=("<f8", (INPUTS, INPUTS)),  # the inverse Cholesky factor of the inputs' covariance
)
# For one group of channels: the rows learned, and the samples that they stand for.
GROUP = record("rows", "weight")


@inlined
def lag_rate(lag: int, step: float) -> float:
    return 1.0 / max(_LAGS[lag] / step, _LEAST_LAGS[lag])


@inlined
def uses(relation: Record, channel: int) -> bool:
    """Whether a relation has an input from the channel at this position."""
    found = False
    for a in range(relation.count):
        found |= relation.inputs[a] // FEATURES == channel
    return found


@inlined
def _set_value(features: Floats, channel: int, value: float) -> None:
    features[FEATURES * channel] = value
    features[FEATURES * channel + 1] = value * value


@inlined
def _predict(relation: Record, features: Floats, centred: Floats) -> float:
    total = relation.centre
    for a in range(INPUTS):
        centred[a] = features[relation.inputs[a]] - relation.centres[a]
        total += relation.weights[a] * centred[a]
    return float(total)


@inlined
def _leverage(relation: Record, centred: Floats) -> float:
    total = 0.0
    for a in range(INPUTS):
        along = 0.0
        for b in range(INPUTS):
            if b <= a:
                along += relation.whitening[a, b] * centred[b]
        total += along * along
    return float(total * (1.0 / _INDEPENDENT))


@inlined
def _is_replaced(channel: Record) -> bool:
    return bool(channel.condition.suspect or math.isnan(channel.value))


@exact_kernel
def predict(channels: Array, features: Floats, stream: Record) -> None:
    """Set each channel's prediction, and its relation error and that error's scale.

    A missing or faulty channel is first replaced by its prediction, so that it misleads no other.
    """
    centred = scratch(INPUTS, np.float64)
    replacing = False
    for j in range(len(channels)):
        _set_value(features, j, channels[j].dynamics.last)
        replacing |= _is_replaced(channels[j])
        if channels[j].dynamics.count <= 1.0 or math.isnan(stream.pace.elapsed):
            for lag in range(len(_LAGS)):
                features[FEATURES * j + 2 + lag] = channels[j].dynamics.last
    # They start from their last predictions, since they may be each other's inputs.
    for turn in range(_TURNS + 1 if replacing else 0):
        for j in range(len(channels)):
            if _is_replaced(channels[j]):
                if turn:
                    channels[j].relation.predicted = _predict(
                        channels[j].relation, features, centred
                    )
                _set_value(features, j, _stand_in(channels[j]))
    for j in range(len(channels)):
        channel = channels[j]
        relation = channel.relation
        predicted = _predict(relation, features, centred)
        if not _is_replaced(channel):
            relation.predicted = predicted
        error = channel.value - relation.predicted
        if channel.source.kind == ANGLE:
            error = wrapped(error, CIRCLE / channel.source.unit)
        channel.error[RELATION] = np.nan
        if relation.count:
            missed = relation.attenuation * (relation.predicted - relation.centre)
            scale = relation.deviation**2 * (1.0 + _leverage(relation, centred) ** 3)
            scale = math.sqrt(scale + missed**2)
            channel.scale[RELATION] = scale
            channel.error[RELATION] = error / scale


@inlined
def _rests_on_stand_ins(channels: Array, relation: Record) -> bool:
    for a in range(relation.count):
        if not channels[relation.inputs[a] // FEATURES].condition.suspect:
            return False
    return bool(relation.count > 0)


@exact_kernel
def average(channels: Array, features: Floats, stream: Record) -> None:
    """Take the sample into the leaky averages, once it has been judged and learned.

    A channel that has just proved faulty is replaced first, or its average would mislead others.
    But stand-ins that are made only of each other would never come back to the readings.
    """
    for j in range(len(channels)):
        channel = channels[j]
        if channel.condition.suspect:
            plausible = (channel.value - channel.dynamics.mean) ** 2 < (
                _PLAUSIBLE**2 * channel.dynamics.variance
            )
            trusted = plausible and _rests_on_stand_ins(channels, channel.relation)
            _set_value(features, j, channel.value if trusted else _stand_in(channel))
    for lag in range(len(_LAGS)):
        rate = lag_rate(lag, stream.pace.step)
        for at in range(0, len(features), FEATURES):
            features[at + 2 + lag] += rate * (features[at] - features[at + 2 + lag])


@inlined
def _stand_in(channel: Record) -> float:
    own = channel.dynamics
    if not channel.relation.count:
        return float(channel.condition.before if channel.condition.age else own.last)
    reach = _PLAUSIBLE * math.sqrt(own.variance)
    return float(min(max(channel.relation.predicted, own.mean - reach), own.mean + reach))


@exact_kernel
def learn(
    channels: Array, features: Floats, members: Ints, group: Record, moments: Floats, stream: Record
) -> None:
    """Add the present features to one group's `moments`, unless one of its `members` alarms.

    `moments` has the covariances in its lower triangle, and the means as its last row.
    """
    every = max(4, len(members) // 4) if group.rows >= _DENSE else 1
    if stream.pace.count % every:
        return
    steps = scratch(moments.shape[1], np.float64)
    means = moments[-1]
    for slot in range(len(members)):
        channel = channels[max(members[slot], 0)]
        doubtful = channel.slow.evidence[RELATION] > DOUBTFUL
        if members[slot] >= 0 and (channel.condition.age > 0.0 or doubtful):
            return
        for kind in range(FEATURES):
            at = FEATURES * slot + kind
            steps[at] = features[FEATURES * max(members[slot], 0) + kind] - means[at]
    group.rows += 1.0
    group.weight += every
    rate = every / min(group.weight, stream.pace.memory)
    for a in range(len(steps)):
        means[a] += rate * steps[a]
        pull = rate * (1.0 - rate) * steps[a]
        row = moments[a]
        for b in range(a + 1):
            row[b] = (1.0 - rate) * row[b] + pull * steps[b]

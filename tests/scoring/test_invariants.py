"""What must hold for any stream at all."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scoring.streams import MIDNIGHT, machine, monitor, noise, weather
from topostream import Monitor
from topostream.persistence import codec
from topostream.schema.points import Points

LENGTH = 700
rows = st.integers(0, LENGTH - 1)
damage = st.tuples(rows, st.integers(1, 300), st.integers(0, 5), st.booleans(), st.floats())
options = st.fixed_dictionaries(
    {
        "baseline": st.sampled_from([20, 128, 200]),
        "period": st.sampled_from([None, 2, 24, "1h"]),
        "accept_after": st.sampled_from([None, 10, 150]),
        "threshold": st.sampled_from([0.2, 0.5, 0.9]),
    }
)


@st.composite
def streams(draw):
    values = draw(st.sampled_from([noise, machine, weather]))(LENGTH, seed=draw(st.integers(0, 3)))
    values = values[:, : draw(st.integers(1, 6))]
    for start, length, channel, added, number in draw(st.lists(damage, max_size=6)):
        part = values[start : start + length, channel % values.shape[1]]
        with np.errstate(all="ignore"):
            part[:] = number + (part if added else 0)
    t = MIDNIGHT + 60.0 * np.arange(LENGTH)
    for start in draw(st.lists(rows, max_size=2)):
        t[start:] += draw(st.sampled_from([-5000, 9000]))
    return values, t


@settings(max_examples=60)
@given(streams(), options, st.lists(rows, max_size=12))
def test_batching_saving_and_projecting_change_nothing(stream, chosen, cuts):
    (values, t), width = stream, stream[0].shape[1]
    whole, pieces, runs = monitor(width, **chosen), monitor(width, **chosen), []
    points = whole.update(values, t)
    edges = sorted({0, LENGTH, *cuts, *(cut + 1 for cut in cuts)})
    for part in map(slice, edges, edges[1:]):
        pieces.project(values[:5] + 100)
        runs.append(pieces.update(values[part], t[part]))
        pieces = Monitor.load(pieces.save())
    assert Points.join(runs).records.tobytes() == points.records.tobytes()
    latest = {incident.id: incident for run in runs for incident in run.incidents}
    assert [latest[id_] for id_ in sorted(latest)] == points.incidents
    assert pieces.save() == whole.save()


@settings(max_examples=100)
@given(streams(), options)
def test_points_and_incidents_are_well_formed(stream, chosen):
    model = monitor(stream[0].shape[1], **chosen)
    points = model.update(*stream)
    scored = points[~np.isnan(points.score)]
    assert np.array_equal(scored.seq, np.arange(LENGTH - len(scored), LENGTH) + 1)
    assert ((scored.score >= 0) & (scored.score <= 1)).all()
    assert np.array_equal(scored.outlier, scored.score > chosen["threshold"])
    assert np.allclose(scored.records["parts"].max(axis=1), scored.score, atol=1e-6)
    shares = scored.records["shares"]
    assert (np.diff(shares) <= 0).all()
    assert (shares.sum(axis=1) <= 1 + 1e-6).all()
    assert np.isfinite(points.expected[points.outlier]).all()
    assert np.isfinite(points.observed[points.outlier]).all()
    covered = np.zeros(LENGTH, int)
    for incident in points.incidents:
        span = slice(incident.id - 1, incident.end_seq)
        covered[span] += 1
        assert chosen["threshold"] < incident.peak_score <= points.score[incident.peak_seq - 1]
        assert span.start < incident.peak_seq <= (span.stop or LENGTH)
        assert incident.channels
        assert incident.end is None or incident.end >= incident.start
    assert len({incident.id for incident in points.incidents}) == len(points.incidents)
    assert covered[points.outlier].all()


def test_projecting_gives_the_scores_that_updating_does():
    values, model = machine(1500), monitor()
    values[1100:1200, 0] += 3
    model.update(values[:1000])
    assert np.array_equal(model.project(values[1000:]).score, model.update(values[1000:]).score)


def test_the_state_is_bounded():
    model, sizes = monitor(16, period=1000), []
    for seed in range(3):
        model.update(noise(6000, 16, seed))
        sizes.append(len(codec.dump(model.state()["learner"])))
    assert max(sizes) - min(sizes) < 100
    assert max(sizes) < 600_000

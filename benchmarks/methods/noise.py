"""What the residual map finds that the score does not: in simulated noise, and in an EEG."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.io import arff
from sklearn.metrics import roc_auc_score

from benchmarks import recordings, simulated
from benchmarks.map_trials import table
from benchmarks.methods.pictures import discs
from benchmarks.recordings import Recording
from topostream import Monitor
from topostream.arrays import Bools, Floats
from topostream.maps.residual.surprise import STRANGE
from topostream.schema.views import MapView, Window

SEEDS = range(100, 120)
AT = 3000
COUNT = 5000
# The kind, the channels, the window, and the cause that should be named.
CHANGES = [
    ("correlated", 2, 100, "correlation"),
    ("correlated", 16, 100, "correlation"),
    ("weakly correlated", 2, 100, "correlation"),
    ("two-valued", 1, 100, "shape"),
    ("crackling", 1, 100, "shape"),
    ("skewed", 1, 100, "shape"),
    ("Laplace", 1, 100, "shape"),
    ("Laplace", 1, 250, "shape"),
    ("uniform", 1, 100, "shape"),
    ("uniform", 1, 250, "shape"),
    ("coloured", 1, 100, "rhythm"),
    ("quieter", 4, 100, "size"),
]


def followed(recording: Recording, **options: object) -> tuple[list[Window], Floats, MapView]:
    """Every window after the baseline, every sample's score, and the last view."""
    settings = {"baseline": recording.baseline, "period": recording.period, "residual": options}
    monitor = Monitor(recording.channels, maps=["residual"], **settings)
    found = {}
    scores = []
    stride = 200 * monitor.settings.residual.window
    for at in range(0, len(recording), stride):
        part = recording[at : at + stride]
        scores.append(np.nan_to_num(monitor.update(part.values, part.t).score))
        view = monitor.view("residual")
        found |= {each.seq: each for each in view.windows if each.seq > recording.baseline}
    return list(found.values()), np.concatenate(scores), view


def _of(values: Floats) -> Recording:
    return Recording("simulated", values, [str(i) for i in range(values.shape[1])])


def _surprise(windows: list[Window]) -> Floats:
    return np.array([window.surprise for window in windows])


def changes(data: Path, seeds: range, images: Path) -> str:
    rows = []
    for kind, channels, window, cause in CHANGES:
        before = []
        after = []
        alarms = []
        for seed in SEEDS:
            noise = simulated.changed(kind, channels, COUNT, AT, seed)
            values = simulated.resonant(noise) if seed % 2 and kind != "coloured" else noise
            windows, scores, _ = followed(_of(values), window=window)
            before += [each for each in windows if each.seq <= AT]
            after.append([each for each in windows if each.seq > AT])
            alarms.append((scores[AT:] > 0.5).mean())
        usual = _surprise(before)
        changed = np.array([_surprise(run) for run in after])
        area = roc_auc_score([0] * len(usual) + [1] * changed.size, [*usual, *changed.ravel()])
        named = [w.cause == cause for run in after for w in run if w.surprise > STRANGE]
        shares = changed[:, 0] > STRANGE, changed > STRANGE, named
        figures = f"{np.mean(usual > STRANGE):.1%}", *(f"{np.mean(each):.0%}" for each in shares)
        rows.append((kind, channels, window, *figures, f"{area:.3f}", f"{np.mean(alarms):.1%}"))
    header = "strange before", "first window", "all after", "cause right", "AUC", "score's alarms"
    return table(("change", "channels", "window", *header), rows)


def _steady(kind: str, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    shape = (20_000, 4)
    noise = rng.normal(size=shape)
    return {
        "normal noise": lambda: simulated.resonant(noise),
        "heavy tails (t, 3 degrees)": lambda: simulated.resonant(rng.standard_t(3, shape)),
        "random walks": lambda: noise.cumsum(axis=0),
        "a cycle, rounded": lambda: np.round(5 * np.sin(np.arange(20_000)[:, None] / 9) + noise),
        "a tenth missing": lambda: np.where(
            rng.random(shape) < 0.1, np.nan, simulated.resonant(noise)
        ),
    }[kind]()


def false_alarms(data: Path, seeds: range, images: Path) -> str:
    kinds = "normal noise", "heavy tails (t, 3 degrees)", "random walks", "a cycle, rounded"
    runs = {
        f"simulated: {kind}": [_of(_steady(kind, seed)) for seed in SEEDS[:5]]
        for kind in (*kinds, "a tenth missing")
    }
    runs |= {each.name: [each] for each in recordings.unlabelled(data)}
    rows = []
    for name, some in runs.items():
        found = np.concatenate([_surprise(followed(each)[0]) for each in some])
        rows.append((name, len(found), *(f"{np.mean(found > line):.1%}" for line in (2, 3, 6))))
    return table(("stream", "windows", "above 2", "above 3", "above 6"), rows)


def eeg(data: Path, seeds: range, images: Path) -> str:
    """The recording as it is, and with a stretch in which two leads are made to agree."""
    recording = recordings.eeg(data)
    window = 128
    windows, scores, view = followed(recording, window=window)
    spikes = np.flatnonzero((np.abs(recording.values - 4000) > 3000).any(axis=1)) + 1
    spiked = np.array([((w.first_seq <= spikes) & (spikes <= w.seq)).any() for w in windows])
    rows = [_row("the four recorded spikes", windows, spiked, scores)]
    shut = arff.loadarff(data / "eeg_eye_state/eeg_eye_state.arff")[0]["eyeDetection"]
    blinks = np.array([len(set(shut[w.first_seq - 1 : w.seq])) > 1 for w in windows]) & ~spiked
    rows.append(_row("the eyes open or close", windows, blinks, scores))
    rows.append(_row("all other windows", windows, ~spiked & ~blinks, scores))
    start = 55 * window
    stop = 70 * window
    inside = np.array([start < each.seq <= stop for each in windows])
    rows.append(_row("seconds 55 to 70, as recorded", windows, inside, scores))
    for first, second in (("AF3", "O2"), ("F7", "P8"), ("T7", "F8")):
        pair = [recording.channels.index(name) for name in (first, second)]
        values = recording.values.copy()
        own, other = values[start:stop, pair].T
        values[start:stop, pair[1]] = _bridged(own, other)
        bridged, bridged_scores, _ = followed(replace(recording, values=values), window=window)
        rows.append(_row(f"the same, {second} bridged to {first}", bridged, inside, bridged_scores))
    _draw(images / "residual-eeg.png", view, windows, bridged, inside)
    header = "windows", "count", "median surprise", "strange", "commonest cause", "score's alarms"
    return table(header, rows)


def _bridged(source: Floats, target: Floats) -> Floats:
    """`target` mixed with `source`, at its own mean and variance."""
    a, b = ((each - each.mean()) / each.std() for each in (source, target))
    mixed = 0.9 * a / np.diff(a).std() + 0.436 * b / np.diff(b).std()
    return target.mean() + target.std() * mixed / mixed.std()


def _row(name: str, windows: list[Window], chosen: Bools, scores: Floats) -> tuple:
    some = [each for each, wanted in zip(windows, chosen, strict=True) if wanted]
    found = _surprise(some)
    causes = [f"{w.cause} of {' and '.join(w.channels)}" for w in some if w.surprise > STRANGE]
    commonest = max(causes, key=causes.count) if causes else ""
    cause = f"{commonest} ({causes.count(commonest)})" if causes else ""
    alarms = np.mean([scores[w.first_seq - 1 : w.seq] > 0.5 for w in some])
    return (
        name,
        len(some),
        f"{np.median(found):.1f}",
        (found > STRANGE).sum(),
        cause,
        f"{alarms:.1%}",
    )


def _draw(path: Path, view: MapView, plain: list[Window], bridged: list[Window], at: Bools) -> None:
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 2.2))
    places = np.array([(each.x, each.y) for each in view.windows])
    found = _surprise(view.windows)
    colours = np.where(found > STRANGE, "#dc4b1c", "#2b63b8")
    discs(left, view.surface, places, 8 + 25 * np.log1p(found) ** 2, colours)
    left.set(title="The map, as recorded", xticks=[], yticks=[])
    seconds = np.array([each.seq for each in plain]) / 128
    right.plot(seconds, _surprise(plain), color="#2b63b8", label="as recorded")
    right.plot(
        seconds[at], _surprise(bridged)[at], ".-", color="#dc4b1c", label="two leads bridged"
    )
    right.axhline(STRANGE, color="grey", linestyle=":")
    right.set(title="Surprise on arrival", xlabel="seconds", yscale="symlog", ylim=(0, None))
    right.legend()
    figure.savefig(path, dpi=80)

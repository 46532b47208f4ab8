"""Loads the public recordings from a data folder. None of them is part of the project."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from topostream.arrays import Bools, Floats

Item = TypeVar("Item")
PARTS = ("all", "design", "set aside")


@dataclass(frozen=True)
class Recording:
    name: str
    values: Floats  # (n, channels), NaN for missing
    channels: list[str]
    t: Floats | None = None  # epoch seconds
    period: str | None = None
    labels: Bools | None = None  # true where the publishers marked a fault
    baseline: int = 500  # what the set's protocol trains on
    known: Bools | None = None  # false where the publishers gave no label; None if all have one

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Recording":
        columns = {"values": self.values, "t": self.t, "labels": self.labels, "known": self.known}
        return replace(self, **{name: a[rows] for name, a in columns.items() if a is not None})

    def reversed(self) -> "Recording":
        """The same readings backwards, on a clock that still runs forwards."""
        back = self[::-1]
        return back if back.t is None else replace(back, t=back.t[0] + back.t[-1] - back.t)


def parts(items: Sequence[Item]) -> dict[str, list[Item]]:
    """Split a set's files. Every third is set aside, and had no say in the detector's design."""
    design = [item for index, item in enumerate(items) if index % 3 != 2]
    return dict(zip(PARTS, (list(items), design, list(items[2::3])), strict=True))


def _seconds(times: object, layout: str | None = None) -> Floats:
    return np.asarray(pd.to_datetime(times, format=layout), "datetime64[s]").astype(np.float64)


def _recording(name: str, table: pd.DataFrame, **fields: object) -> Recording:
    values = np.ascontiguousarray(table.to_numpy(np.float64))
    return Recording(name, values, [str(column) for column in table.columns], **fields)


def _daily(name: str, table: pd.DataFrame, layout: str | None = None) -> Recording:
    t = _seconds(table.pop("date"), layout)
    return _recording(name, table, t=t, period="1d")


def labelled(data: Path, part: str = "all") -> dict[str, list[Recording]]:
    """One of `PARTS` of each labelled set, in the order of `labelled/recordings.csv`."""
    folder = data / "labelled"
    listing = pd.read_csv(folder / "recordings.csv", keep_default_na=False)
    sets = listing.groupby(listing["file"].str.partition("/")[0], sort=False)
    return {
        str(name): [
            _labelled(folder, row["file"], row["baseline"], row["period"] or None)
            for row in parts(rows.to_dict("records"))[part]
        ]
        for name, rows in sets
    }


def _labelled(folder: Path, file: str, baseline: int, period: str | None) -> Recording:
    table = pd.read_csv(folder / file)
    t = table.pop("t").to_numpy(np.float64)
    label = table.pop("label").to_numpy(np.float64)
    known = ~np.isnan(label)
    return _recording(
        file, table, t=t, period=period, labels=label == 1, baseline=baseline, known=known
    )


def skab(data: Path) -> list[Recording]:
    """The labelled runs of the water pump. The first 400 rows of each are its baseline."""
    found = []
    for path in sorted(data.glob("skab/*/[0-9]*.csv"), key=lambda p: (p.parent, int(p.stem))):
        table = pd.read_csv(path, sep=";").drop(columns="changepoint")
        t = _seconds(table.pop("datetime"))
        labels = table.pop("anomaly").to_numpy() > 0
        name = f"{path.parent.name}/{path.stem}"
        found.append(_recording(name, table, t=t, labels=labels, baseline=400))
    return found


def skab_healthy(data: Path) -> Recording:
    table = pd.read_csv(data / "skab/anomaly-free/anomaly-free.csv", sep=";")
    t = _seconds(table.pop("datetime"))
    return _recording("skab_healthy", table, t=t)


def tennessee_eastman(data: Path) -> list[Recording]:
    """Each test run of the simulated plant after the 500 training rows. `d00` is healthy."""
    training = np.loadtxt(data / "tennessee_eastman/d00.dat").T
    names = [f"xmeas_{i}" for i in range(1, 42)] + [f"xmv_{i}" for i in range(1, 12)]
    found = []
    for path in sorted(data.glob("tennessee_eastman/d*_te.dat")):
        values = np.vstack([training, np.loadtxt(path)])
        labels = (np.arange(len(values)) >= len(training) + 160) & (path.stem != "d00_te")
        found.append(Recording(path.stem[:3], values, names, labels=labels))
    return found


def nab(data: Path) -> list[Recording]:
    """One-channel series, labelled inside their windows. Those that follow people have a period."""
    found = []
    periods = {"nyc_taxi": "1w", "ambient_temperature": "1d"}
    for file, windows in json.loads((data / "nab/windows.json").read_text()).items():
        table = pd.read_csv(data / "nab" / file)
        t = _seconds(table.pop("timestamp"))
        labels = np.zeros(len(t), bool)
        for start, end in map(_seconds, windows):
            labels |= (start <= t) & (t <= end)
        name = Path(file).stem.removesuffix("_system_failure")
        found.append(_recording(name, table, t=t, labels=labels, period=periods.get(name)))
    return found


def ett(data: Path, file: str = "ETTh1") -> Recording:
    return _daily(file, pd.read_csv(data / f"ett/{file}.csv"))


def appliances(data: Path) -> Recording:
    table = pd.read_csv(data / "appliances/energydata_complete.csv")
    return _daily("appliances", table, "%Y/%m/%d %H:%M")


def occupancy(data: Path) -> Recording:
    """The office's three files in time order, with the gaps between them; its five sensors."""
    files = ("datatest", "datatraining", "datatest2")
    table = pd.concat(pd.read_csv(data / f"occupancy/{file}.txt") for file in files)
    return _daily("occupancy", table.drop(columns="Occupancy"))


def sml2010(data: Path, file: str = "NEW-DATA-1.T15.txt") -> Recording:
    """The house's sensors, without the day of the week."""
    path = data / "sml2010" / file
    names = [name.partition(":")[2] for name in path.read_text().split("\n")[0].lstrip("#").split()]
    table = pd.read_csv(path, sep=r"\s+", skiprows=1, names=names).drop(columns="Day_Of_Week")
    table["date"] = table.pop("Date") + " " + table.pop("Time")
    return _daily("sml2010", table, "%d/%m/%Y %H:%M")


def air_quality(data: Path) -> Recording:
    path = data / "air_quality/AirQualityUCI.csv"
    table = pd.read_csv(path, sep=";", decimal=",", usecols=range(15)).dropna(subset="Date")
    table["date"] = table.pop("Date") + " " + table.pop("Time")
    return _daily("air_quality", table.replace(-200, np.nan), "%d/%m/%Y %H.%M.%S")


def _arff(name: str, path: Path) -> Recording:
    """The last column is a class, not a channel, and is left out."""
    lines = path.read_text().splitlines()
    names = [line.split()[1] for line in lines if line.lower().startswith("@attribute")]
    rows = [line for line in lines if line.strip() and line[0] not in "%@"]
    return Recording(name, np.loadtxt(rows, delimiter=",")[:, :-1].copy(), names[:-1])


def eeg(data: Path) -> Recording:
    return _arff("eeg", data / "eeg_eye_state/eeg_eye_state.arff")


def chainlink(data: Path) -> Recording:
    """Two interlocked rings: the first 500 rows are one, the rest the other."""
    return _arff("chainlink", data / "chainlink/chainlink.arff")


def iris(data: Path) -> Recording:
    """Three species of 50 rows each, in order."""
    names = ["sepal_length", "sepal_width", "petal_length", "petal_width"]
    return _recording("iris", pd.read_csv(data / "iris/iris.csv", names=names, usecols=range(4)))


def shiller(data: Path) -> Recording:
    """Price, dividend, earnings, CPI and long rate, for the months that have all five."""
    table = pd.read_csv(data / "shiller/data.csv", nrows=1830)
    return _recording("shiller", table.iloc[:, 1:6], t=_seconds(table["Date"]))


def unlabelled(data: Path) -> list[Recording]:
    """The long recordings with real drift and seasons, and no marked fault."""
    return [load(data) for load in (skab_healthy, ett, appliances, occupancy, sml2010)]

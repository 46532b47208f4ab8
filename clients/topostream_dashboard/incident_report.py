"""One incident as an HTML page with no script and no link, to print or attach to a work order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from html import escape
from zoneinfo import ZoneInfo

import numpy as np

from topostream.arrays import Array, Floats
from topostream.schema.incidents import Incident
from topostream.schema.points import Points
from topostream.schema.reasons import reason, told_apart
from topostream.schema.settings import Settings
from topostream.schema.similar import Match
from topostream_dashboard.svg_chart import Chart

POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
# As on the dashboard: the band leaves out this share of the healthy readings on each side.
_OUTSIDE_BAND = 0.01
_LEAST_HEALTHY = 20
_LEAST_SHARE = 0.05
_ENDINGS = {
    "recovered": "Recovered",
    "accepted": "Accepted as normal",
    "accepted_automatically": "Accepted as normal automatically",
    "relearned": "Ended by relearning",
    "superseded": "Continued in the next incident",
    "no_data": "The sensor stopped reporting",
}
_STYLE = """
body{max-width:760px;margin:32px auto;padding:0 16px;color:#172033;background:#fff;
font:14px/1.5 system-ui,sans-serif;overflow-wrap:anywhere}
h1{margin:0;font-size:24px}h2{margin:28px 0 6px;font-size:16px}h3{margin:14px 0 0;font-size:13px}
p{margin:4px 0}.muted,dt,thead,h3 span{color:#5d6879;font-weight:400}
dl{display:grid;grid-template-columns:max-content 1fr;gap:2px 20px}dd{margin:0}
table{width:100%;border-collapse:collapse}th,td{padding:4px 0 4px 12px;text-align:right;
font-weight:400;border-bottom:1px solid #eaedf2}tr>:first-child{padding-left:0;text-align:left}
td,thead{white-space:nowrap}figure{margin:0;break-inside:avoid}footer{margin-top:28px}
svg{overflow:visible}text{font-size:11px;fill:#5d6879}
path{fill:none;vector-effect:non-scaling-stroke;stroke-linejoin:round}
.plot{margin:6px 0 22px 56px}.grid{stroke:#dde2ea}.incident{fill:#cf3a14;opacity:.1}
.observed{fill:#2563c9;fill-opacity:.5;stroke:#2563c9;stroke-width:1.2}
.band{fill:#5d6879;opacity:.18}.expected{stroke:#172033;stroke-dasharray:3 3}
"""


@dataclass
class IncidentReport:
    """What the page is made from.

    Parameters
    ----------
    lows, highs : The incident and its surroundings in buckets, as `store.overview` reads them.
        None if those points have expired.
    similar : Other stretches like it, nearest first; None if they could not be searched for.
    """

    stream: str
    settings: Settings
    incident: Incident
    lows: Points | None
    highs: Points | None
    similar: Sequence[Match] | None

    def html(self) -> str:
        incident = self.incident
        channel = incident.channels[0].name if incident.channels else None
        subject = incident.label or (f"incident on {channel}" if channel else "incident")
        title = escape(f"{self.stream}: {subject}")
        why = reason(incident, self.settings.timezone, self._unit(channel) if channel else "")
        return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p>Why it was raised: {escape(why)}.</p>
{self._facts()}{self._blame()}{self._charts()}{self._similar()}
<footer class="muted">topostream incident {incident.id}. \
Times are in {escape(self.settings.timezone)}.</footer>
</body>
</html>
"""

    def _facts(self) -> str:
        incident = self.incident
        ongoing = "Still open, and standing" if incident.standing else "Still open"
        facts = {
            "Began": self._time(incident.start),
            "Ended": ongoing if incident.end_seq is None else self._time(incident.end),
            "How": _ENDINGS.get(incident.resolution or ""),
            "Peak score": f"{incident.peak_score:.2f}",
            "Looks like": incident.looks_like.label if incident.looks_like else None,
            "Acknowledged": "Yes" if incident.acknowledged else "No",
        }
        rows = (f"<dt>{name}</dt><dd>{escape(text)}</dd>" for name, text in facts.items() if text)
        return f"<dl>{''.join(rows)}</dl>"

    def _blame(self) -> str:
        rows = []
        for blame in self.incident.channels:
            pair = [math.nan if each is None else each for each in (blame.observed, blame.expected)]
            texts = told_apart(pair[0], pair[1], self._unit(blame.name))
            cells = [
                "" if math.isnan(each) else text for each, text in zip(pair, texts, strict=True)
            ]
            rows.append([blame.name, f"{blame.share:.0%}", *cells])
        return _table("At the peak", ["Channel", "Blame", "Observed", "Expected"], rows)

    def _charts(self) -> str:
        if not self.lows or not self.highs:
            return '<h2>Readings</h2><p class="muted">They are no longer kept.</p>'
        lows = self.lows.records
        highs = self.highs.records
        incident = self.incident
        seq = (lows["seq"] + highs["seq"]) / 2
        span = (incident.id - 0.5, (incident.end_seq or seq[-1]) + 0.5)
        ends = (self._time(lows["t"][0]), self._time(highs["t"][-1]))
        healthy = (highs["seq"] < span[0]) | (lows["seq"] > span[1])
        healthy &= highs["score"] <= self.settings.threshold
        figures = []
        for rank, blame in enumerate(incident.channels):
            if blame.name not in self.lows.columns.channels or (
                rank and blame.share < _LEAST_SHARE
            ):
                continue
            column = self.lows.columns.channels.index(blame.name)
            low = lows["values"][:, column]
            high = highs["values"][:, column]
            expected = lows["expected"][:, column]
            band = expected + _usual_errors((low - expected)[healthy], (high - expected)[healthy])
            chart = Chart(seq, [low, high, expected, *band], span)
            chart.area("band", band[0], band[1])
            chart.area("observed", low, high)
            chart.line("expected", expected)
            figures.append(chart.figure(blame.name, self._unit(blame.name), ends))
        chart = Chart(seq, [np.array([0.0, 1.0])], span)
        chart.area("observed", highs["score"], highs["score"])
        figures.append(chart.figure("Outlier score", "", ends))
        legend = "Blue is observed, dashed is expected, and grey is the usual error around that."
        return f'<h2>Readings</h2><p class="muted">{legend} The incident is shaded.</p>' + "".join(
            figures
        )

    def _similar(self) -> str:
        title = "When else it happened"
        if self.similar is None:
            return ""
        if not self.similar:
            return f'<h2>{title}</h2><p class="muted">Nothing in the stored history is like it.</p>'
        rows = [[self._time(match.start), f"{1 - match.distance:.0%}"] for match in self.similar]
        return _table(title, ["From", "Alike"], rows)

    def _unit(self, channel: str) -> str:
        return self.settings.info(channel).unit or ""

    def _time(self, t: float | None) -> str:
        if t is None or not -6e10 < t < 2e11:
            return "an unknown time"
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=t)
        return f"{moment.astimezone(ZoneInfo(self.settings.timezone)):%Y-%m-%d %H:%M:%S}"


def _usual_errors(below: Array, above: Array) -> Floats:
    """(2, 1): how far under and over the expected value healthy readings go. NaN if too few."""
    known = ~np.isnan(below)
    if known.sum() < _LEAST_HEALTHY:
        return np.full((2, 1), np.nan)
    low = np.quantile(below[known], _OUTSIDE_BAND)
    return np.array([[low], [np.quantile(above[known], 1 - _OUTSIDE_BAND)]])


def _table(title: str, names: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{name}</th>" for name in names)
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return f"<h2>{title}</h2><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"

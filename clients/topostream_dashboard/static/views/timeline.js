// The score over time, with its alarm line and incidents.

import { judgedOtherwise } from "../data/outliers.js";
import { judgedBy, tuningOf } from "../data/tuning.js";
import {
  band,
  clipped,
  linear,
  paint,
  segment,
  stroke,
  text,
  trace,
  xAxis,
  yAxis,
} from "../draw/marks.js";
import { el, setHidden } from "../lib/dom.js";
import { count, duration, extent, number } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { shadeHealthy } from "./healthy.js";
import { key } from "./legend.js";
import { Track } from "./track.js";

const MOVED = "The alarm line has been moved. Earlier samples stay as they were judged then.";
const TICKS = [0, 0.5, 1].map((at) => ({ at, label: `${at}` }));

/** The score as a filled line, in the alarm's colour where its points are outliers. Returns the
 * place up to which they were judged by another line than today's, if any were.
 * @param {CanvasRenderingContext2D} context @param {Area} area @param {Point[]} points
 * @param {(seq: number) => number} x @param {number} threshold @param {number} width */
export function drawScores(context, area, points, x, threshold, width) {
  const y = linear([0, 1], [area.bottom, area.top]);
  /** @type {number[]} */
  const xs = [];
  /** The highest-scoring point at each pixel. @type {Point[]} */
  const peaks = [];
  for (const point of points) {
    const at = x(point.seq);
    const last = xs.length - 1;
    if (last < 0 || at - xs[last] >= 1) {
      xs.push(at);
      peaks.push(point);
    } else if ((point.score ?? -1) > (peaks[last].score ?? -1)) peaks[last] = point;
  }
  const scores = peaks.map(({ score }) => score);
  const floor = peaks.map(() => 0);
  /** @param {number} line the score at which the colour changes */
  function draw(line) {
    // A gradient with a hard stop colours one path on both sides of the line.
    const ink = context.createLinearGradient(0, y(line) - 0.5, 0, y(line) + 0.5);
    ink.addColorStop(0, palette.alarm);
    ink.addColorStop(1, palette.accent);
    band(context, xs, floor, scores, y);
    paint(context, ink, 0.2);
    trace(context, xs, scores, y);
    stroke(context, ink, width);
  }
  const moved = peaks.findLastIndex((point) => judgedOtherwise(point, threshold));
  if (moved < 0) return void draw(threshold);

  // Earlier outliers are coloured from about where the line then was, and nothing else is.
  /** @param {number} i */
  const edge = (i) => (i <= 0 ? 0 : i < xs.length ? (xs[i - 1] + xs[i]) / 2 : area.right + 9);
  const earlier = peaks.slice(0, moved + 1);
  const [lowest] = extent(earlier.map(({ score, outlier }) => (outlier ? score : null)));
  const [, highest] = extent(earlier.map(({ score, outlier }) => (outlier ? null : score)));
  const line = Math.min(highest, lowest - 0.03);
  const lines = peaks.map(({ outlier }, i) => (i > moved ? threshold : outlier ? line : 2));
  for (const each of new Set(lines)) {
    context.save();
    context.beginPath();
    for (let i = lines.indexOf(each), end = i; i >= 0; i = lines.indexOf(each, end)) {
      for (end = i; lines[end] === each; ) end++;
      context.rect(edge(i), 0, edge(end) - edge(i), area.bottom + width);
    }
    context.clip();
    draw(each);
    context.restore();
  }
  return Math.min(area.right, edge(moved + 1));
}

/** @param {import("../data/model.js").Model} model @returns {Panel} */
export function timelinePanel(model) {
  const track = new Track(model, "scores", null);
  const standing = key("band", "Standing");
  const stopped = key("shaded grey", "Stopped");
  const earlier = el("p", "muted moved", MOVED);
  const legend = el(
    "span",
    "legend",
    key("dashed alarm", "Alarm line"),
    key("shaded", "Incident"),
    standing,
    stopped,
  );
  const element = el(
    "div",
    "",
    el("div", "track-head", el("b", "", "Outlier score"), legend),
    track.surface.element,
    earlier,
  );

  /** @param {Frame} frame */
  function render(frame) {
    const { points, range, selected } = frame;
    const { threshold } = tuningOf(model);
    setHidden(standing, !model.history.incidents.some((incident) => incident.standing));
    setHidden(stopped, !frame.points.some((point) => point.downtime));
    const highlighted = selected ? `, ${count(selected.size)} highlighted` : "";
    const label = `Score of samples ${range[0]} to ${range[1]}: ${count(points.length, "point")}${highlighted}. Alarm line at ${threshold}.`;
    const { context, area, x, ticks, gaps } = track.begin(frame, label, 7, 22);
    const y = linear([0, 1], [area.bottom, area.top]);
    xAxis(context, area, x, ticks);
    yAxis(context, area, y, TICKS);
    clipped(context, area, () => track.shade(frame, area));
    shadeHealthy(model, context, area, x);
    // A line that is being tried judges every point anew.
    const tried = threshold !== model.stream.settings.threshold;
    const judged = tried ? judgedBy(points, threshold) : points;
    const since = drawScores(context, area, judged, x, threshold, 1.25) ?? area.left;
    setHidden(earlier, since === area.left);
    context.beginPath();
    segment(context, since, y(threshold), area.right, y(threshold));
    stroke(context, palette.alarm, 1, 0.8, [4, 4]);
    if (threshold !== 0.5 && since < area.right - 30)
      text(
        context,
        number(threshold),
        since + 4,
        y(threshold) + (threshold > 0.9 ? 9 : -8),
        "left",
        palette.alarm,
      );
    let labelled = area.left;
    for (const { at, seconds } of gaps.slice(0, 50)) {
      context.beginPath();
      segment(context, x(at), area.top, x(at), area.bottom);
      stroke(context, palette.muted, 1, 1, [1, 3]);
      if (x(at) - labelled > 90)
        text(context, `${duration(seconds)} gap`, x(at) - 4, area.top + 8, "right");
      labelled = x(at);
    }
    const scored = points.find((point) => point.score != null);
    const blank = (scored ? x(scored.seq) : area.right) - area.left;
    if (blank > 90 && points.length)
      text(context, "Warming up", area.left + blank / 2, y(0.22), "center");
    clipped(context, area, () => track.highlight(frame, area));
  }
  return { element, render };
}

// The score over time, with its alarm line and incidents.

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
import { el } from "../lib/dom.js";
import { count, duration, number } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { key } from "./legend.js";
import { Track } from "./track.js";

const TICKS = [0, 0.5, 1].map((at) => ({ at, label: `${at}` }));

/** The score as a filled line that changes colour at the alarm line.
 * @param {CanvasRenderingContext2D} context @param {Area} area @param {Point[]} points
 * @param {(seq: number) => number} x @param {number} threshold @param {number} width */
export function drawScores(context, area, points, x, threshold, width) {
  const y = linear([0, 1], [area.bottom, area.top]);
  /** @type {number[]} */
  const xs = [];
  /** @type {Maybe[]} */
  const peaks = [];
  for (const point of points) {
    const at = x(point.seq);
    const last = xs.length - 1;
    if (last < 0 || at - xs[last] >= 1) {
      xs.push(at);
      peaks.push(point.score);
    } else if ((point.score ?? -1) > (peaks[last] ?? -1)) peaks[last] = point.score;
  }
  // A gradient with a hard stop colours one path on both sides of the line.
  const ink = context.createLinearGradient(0, y(threshold) - 0.5, 0, y(threshold) + 0.5);
  ink.addColorStop(0, palette.alarm);
  ink.addColorStop(1, palette.accent);
  band(
    context,
    xs,
    peaks.map(() => 0),
    peaks,
    y,
  );
  paint(context, ink, 0.2);
  trace(context, xs, peaks, y);
  stroke(context, ink, width);
}

/** @param {import("../data/model.js").Model} model @returns {Panel} */
export function timelinePanel(model) {
  const track = new Track(model, "scores", null);
  const standing = key("band", "Standing");
  const legend = el(
    "span",
    "legend",
    key("dashed alarm", "Alarm line"),
    key("shaded", "Incident"),
    standing,
  );
  const element = el(
    "div",
    "",
    el("div", "track-head", el("b", "", "Outlier score"), legend),
    track.surface.element,
  );

  /** @param {Frame} frame */
  function render(frame) {
    const { points, range, selected } = frame;
    const { threshold } = model.stream.settings;
    standing.hidden = !model.history.incidents.some((incident) => incident.standing);
    const highlighted = selected ? `, ${count(selected.size)} highlighted` : "";
    const label = `Score of samples ${range[0]} to ${range[1]}: ${count(points.length, "point")}${highlighted}. Alarm line at ${threshold}.`;
    const { context, area, x, ticks, gaps } = track.begin(frame, label, 7, 22);
    const y = linear([0, 1], [area.bottom, area.top]);
    xAxis(context, area, x, ticks);
    yAxis(context, area, y, TICKS);
    clipped(context, area, () => track.shade(frame, area));
    drawScores(context, area, points, x, threshold, 1.25);
    context.beginPath();
    segment(context, area.left, y(threshold), area.right, y(threshold));
    stroke(context, palette.alarm, 1, 0.8, [4, 4]);
    if (threshold !== 0.5)
      text(context, number(threshold), area.left + 4, y(threshold) - 8, "left", palette.alarm);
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

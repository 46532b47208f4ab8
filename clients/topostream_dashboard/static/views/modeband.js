// The band under the timeline that shows which mode the machine was in.

import { mark, modesOf, selectedMode, toggleMode } from "../data/modes.js";
import { nearest } from "../data/ring.js";
import { colours } from "../draw/colours.js";
import { fitted } from "../draw/labels.js";
import { linear, paint, segment, stroke, text } from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { hideTip, showTip } from "../draw/tooltip.js";
import { onChange, setHidden } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { LEFT, RIGHT } from "./track.js";
import { when } from "./words.js";

// The points on show are the highest scores of their stretches, which favours some modes. Once a
// point stands for more samples than this, the band is drawn from evenly spaced ones instead.
const THINNED = 8;
const SPACED = 2000;
// Points are counted in columns of this many pixels. A column of several modes shows their shares.
const COLUMN = 2;
const NAMED_FROM = 56;

/** @typedef {{left: number, right: number, ids: number[]}} Stretch the ids are in order; 0 is none */

/** Columns of the band, joined where they hold one and the same mode.
 * @param {Point[]} points @param {(seq: number) => number} x @param {Area} area */
function stretches(points, x, area) {
  /** @type {Stretch[]} */
  const found = [];
  for (let i = 0; i < points.length; ) {
    const left = found.at(-1)?.right ?? area.left;
    /** @type {number[]} */
    const ids = [];
    do ids.push(points[i++].mode ?? 0);
    while (i < points.length && x(points[i].seq) < left + COLUMN);
    const between = i < points.length && (x(points[i - 1].seq) + x(points[i].seq)) / 2;
    const right = between ? Math.round(between) : area.right;
    const alone = ids.every((id) => id === ids[0]);
    const last = found.at(-1);
    if (alone && last?.ids.length === 1 && last.ids[0] === ids[0]) last.right = right;
    else found.push({ left, right, ids: alone ? [ids[0]] : ids.sort((a, b) => a - b) });
  }
  return found;
}

/** @param {import("../data/model.js").Model} model @returns {Panel} */
export function modeBand(model) {
  let x = linear([0, 1], [0, 1]);
  /** @type {Point[]} */
  let drawn = [];
  /** Evenly spaced points, with the modes that they were given at the time. @type {Point[]} */
  let spaced = [];
  const loadSpaced = model.job(async () => {
    spaced = await model.source.scores(model.history.range, SPACED);
  }, 500);
  const rangeChanged = onChange();
  const pointAt = (/** @type {Pair} */ at) => nearest(drawn, x.invert(at[0]));
  const surface = new Surface("mode-band", model.changed, {
    hover(at) {
      const point = at && pointAt(at);
      model.setHover(point?.seq ?? null);
      if (!point) return hideTip();
      const mode = modesOf(model).get(point.mode ?? 0);
      const rows = [
        [when(model, point.t, point.seq), ""],
        ...(mode ? [[mode.channels.map(mark).join(", "), ""]] : []),
      ];
      showTip(surface.canvas, at, mode?.label ?? "In no mode", rows);
    },
    click: (at) => toggleMode(model, pointAt(at)?.mode),
  });

  /** @param {Frame} frame */
  function evenly({ points, range }) {
    if (range[1] - range[0] <= THINNED * points.length) return points;
    const modes = modesOf(model);
    rangeChanged(model.history.loads, () => loadSpaced.request());
    const kept = spaced.filter(({ seq }) => seq >= range[0] && seq <= range[1]);
    // Until they have come, those of another range would leave holes.
    if (kept.length < SPACED / 8) return points;
    const [first, last] = [kept[0].seq, kept[kept.length - 1].seq];
    // A point on show has today's modes, so it stands in where the one given then has gone.
    const known = kept.map((point) =>
      modes.has(point.mode ?? 0) ? point : { ...point, mode: nearest(points, point.seq)?.mode },
    );
    const before = points.filter(({ seq }) => seq < first);
    return [...before, ...known, ...points.filter(({ seq }) => seq > last)];
  }

  /** @param {Frame} frame */
  function render(frame) {
    const modes = modesOf(model);
    setHidden(surface.element, modes.size < 2);
    if (surface.element.hidden || !surface.width) return;
    const area = surface.area(LEFT, 1, RIGHT, 9);
    const height = area.bottom - area.top;
    x = linear(frame.range, [area.left, area.right]);
    drawn = evenly(frame);
    const found = stretches(drawn, x, area);
    const present = [...modes.values()].filter(({ id }) => found.some((s) => s.ids.includes(id)));
    const names = present.map(({ label }) => label).join(", ");
    const context = surface.begin(`${count(present.length, "mode")}: ${names}`);
    text(context, "Mode", area.left - 7, area.top + height / 2, "right");
    // Samples in no mode are grey.
    context.beginPath();
    for (const { left, right, ids } of found) {
      const share = ids.filter((id) => !modes.has(id)).length / ids.length;
      if (share) context.rect(left, area.top, right - left, share * height);
    }
    paint(context, palette.grid, 1);
    const chosen = selectedMode(model.view);
    const tint = chosen != null ? 0.65 : palette.dark ? 0.55 : 0.42;
    for (const { id, slot, label } of present) {
      context.beginPath();
      for (const { left, right, ids } of found) {
        const [first, row] = [ids.indexOf(id), height / ids.length];
        const rows = ids.lastIndexOf(id) - first + 1;
        if (first >= 0) context.rect(left, area.top + first * row, right - left, rows * row);
      }
      const faded = chosen != null && chosen !== id;
      paint(context, colours("mode")[slot], faded ? 0.12 : tint);
      for (const { left, right, ids } of faded ? [] : found) {
        if (ids.length > 1 || ids[0] !== id || right - left < NAMED_FROM) continue;
        const words = fitted(context, label, right - left - 8);
        text(context, words, (left + right) / 2, area.top + height / 2, "center", palette.text);
      }
    }
    if (!frame.hovered) return;
    context.beginPath();
    segment(context, x(frame.hovered.seq), area.top, x(frame.hovered.seq), area.bottom);
    stroke(context, palette.text, 1, 0.7);
  }
  return { element: surface.element, render };
}

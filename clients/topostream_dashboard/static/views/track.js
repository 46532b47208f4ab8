// A chart along the timeline. All of them share its axis, its gestures and its highlights.

import { nearest } from "../data/ring.js";
import { shadeDowntime } from "../draw/downtime.js";
import { linear, paint, segment, selectionBox, stroke } from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { timeAxis } from "../draw/timeaxis.js";
import { hideTip, showTip } from "../draw/tooltip.js";
import { clamp } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { describe } from "./tips.js";

/** @typedef {import("../data/model.js").Model} Model */

export const [LEFT, RIGHT] = [52, 14];
// The height of a standing incident's band, and how many are stacked.
const BAND = 3;
const LANES = 4;

/** @type {WeakMap<Frame, ReturnType<typeof timeAxis>>} */
const axes = new WeakMap();

export class Track {
  x = linear([0, 1], [0, 1]);
  /** @type {Point[]} */
  #points = [];
  #model;

  /** @param {Model} model @param {string} className @param {string | null} channel */
  constructor(model, className, channel) {
    this.#model = model;
    this.channel = channel;
    const width = () => this.surface.width - LEFT - RIGHT;
    this.surface = new Surface(className, model.changed, {
      hover: (at) => {
        const point = at && nearest(this.#points, this.x.invert(at[0]));
        model.setHover(point?.seq ?? null);
        if (point) showTip(this.surface.canvas, at, ...describe(model, point, [this.channel]));
        else hideTip();
      },
      click: () => model.set({ brush: null, box: null }),
      drag: (from, to) => this.#brush(this.x.invert(from[0]), this.x.invert(to[0])),
      pan: (dx) => model.pan(-dx / width()),
      zoom: (factor, [x]) => model.zoom(factor, clamp((x - LEFT) / width(), 0, 1)),
      keys: channel == null ? this.#keys() : undefined,
    });
  }

  /** Clear the chart and set its scale. @param {Frame} frame @param {string} label
   * @param {number} top @param {number} bottom */
  begin(frame, label, top, bottom) {
    const area = this.surface.area(LEFT, top, RIGHT, bottom);
    const axis =
      axes.get(frame) ??
      timeAxis(frame.points, frame.range, area.right - area.left, this.#model.zone);
    axes.set(frame, axis);
    this.#points = frame.points;
    this.x = linear(frame.range, [area.left, area.right]);
    return { context: this.surface.begin(label), area, x: this.x, ...axis };
  }

  /** Shade stops and incidents. One that stands may span the chart, so it is a band along the top.
   * @param {Frame} frame @param {Area} area */
  shade({ range, points }, area) {
    const { context } = this.surface;
    const { top, bottom } = area;
    const { settings } = this.#model.stream;
    shadeDowntime(context, area, points, this.x, settings, this.channel == null);
    /** Where the last band of each lane begins. Incidents come newest first. @type {number[]} */
    const lanes = [];
    for (const { id, end_seq, standing, channels } of this.#model.history.incidents) {
      if (id > range[1] || (end_seq ?? Infinity) < range[0]) continue;
      const left = this.x(Math.max(id, range[0] - 1) - 0.5);
      const width = Math.max(1.5, this.x(Math.min(end_seq ?? Infinity, range[1]) + 0.5) - left);
      const chosen = id === this.#model.view.incident;
      if (chosen || !standing) {
        context.beginPath();
        context.rect(left, top, width, bottom - top);
        paint(
          context,
          standing ? palette.standing : palette.alarm,
          chosen && !standing ? 0.17 : 0.1,
        );
      }
      const here = this.channel == null || channels.some(({ name }) => name === this.channel);
      if (!standing || !here) continue;
      const free = lanes.findIndex((start) => start > (end_seq ?? Infinity));
      const lane = free < 0 ? Math.min(lanes.length, LANES - 1) : free;
      lanes[lane] = id;
      context.beginPath();
      context.rect(left, top + lane * (BAND + 1), width, BAND);
      paint(context, palette.standing, 0.7);
    }
  }

  /** Draw the selection and the pointer's line. @param {Frame} frame @param {Area} area */
  highlight({ points, selected, hovered }, area) {
    const { context } = this.surface;
    const { brush, box } = this.#model.view;
    if (brush) selectionBox(context, { ...area, left: this.x(brush[0]), right: this.x(brush[1]) });
    else if (box && selected) {
      const width = Math.max(1.5, (area.right - area.left) / points.length + 0.5);
      context.beginPath();
      for (const { seq } of selected)
        context.rect(this.x(seq) - width / 2, area.top, width, area.bottom - area.top);
      paint(context, palette.accent, 0.2);
    }
    if (!hovered) return;
    context.beginPath();
    segment(context, this.x(hovered.seq), area.top, this.x(hovered.seq), area.bottom);
    stroke(context, palette.text, 1, 0.5);
  }

  /** Selecting pauses: a moving timeline would slide from under the brush.
   * @param {number} a @param {number} b */
  #brush(a, b) {
    const [from, to] = this.#model.history.range;
    const [low, high] = [Math.min(a, b), Math.max(a, b)].map((seq) =>
      clamp(Math.round(seq), from, to),
    );
    this.#model.set({ brush: [low, high], box: null, to });
  }

  /** With Shift, the arrows move the start of a selection that begins at the right-hand end. */
  #keys() {
    /** @param {number} direction */
    const arrow = (direction) => (/** @type {KeyboardEvent} */ event) => {
      if (!event.shiftKey) return this.#model.pan(0.2 * direction);
      const [from, to] = this.#model.history.range;
      const [start, end] = this.#model.view.brush ?? [to, to];
      this.#brush(start + direction * Math.ceil((to - from) / 20), end);
    };
    return { ArrowLeft: arrow(-1), ArrowRight: arrow(1) };
  }
}

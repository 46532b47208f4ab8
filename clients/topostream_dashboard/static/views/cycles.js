// A map of cycles: one curve each, over the nominal one.

import { placer } from "../data/model.js";
import { binsWithin } from "../data/nominal.js";
import { colours, stepOf } from "../draw/colours.js";
import { clipped, linear, marker, stroke, text, trace, xAxis } from "../draw/marks.js";
import { drawMarked, drawRing, drawSelected } from "../draw/plane.js";
import { Surface } from "../draw/surface.js";
import { hideTip, showTip } from "../draw/tooltip.js";
import { SteadyBounds } from "../draw/viewport.js";
import { el } from "../lib/dom.js";
import { clamp, count, number, score } from "../lib/format.js";
import { phaseScale } from "../lib/period.js";
import { palette } from "../lib/theme.js";
import { CycleChoice, cycleName } from "./cyclechoice.js";
import { key, scaleLegend } from "./legend.js";
import { drawBox, selectBox } from "./mapbox.js";

const REACH = 12;
// More outliers than this are drawn smaller, or they would hide the curves.
const CROWDED = 150;
// Among more curves than this, outliers would only be clutter.
const BUSY = 40;
const STRONG = 6;
// A cycle this many times as far from nominal as the usual one gets the strongest colour.
const ODD = 3.5;

export class CyclesMap {
  #model;
  #name;
  #surface;
  #choice;
  #bounds = new SteadyBounds();
  #scales = { x: linear([0, 1], [0, 1]), y: linear([0, 1], [0, 1]) };
  /** @type {MapView | null} */
  #view = null;
  /** The first sample of the cycle under the pointer. @type {Maybe} */
  #pointed = null;
  #scale = scaleLegend();

  /** @param {import("../data/model.js").Model} model @param {string} name */
  constructor(model, name) {
    this.#model = model;
    this.#name = name;
    this.#choice = new CycleChoice(model);
    const choose = (/** @type {Curve | undefined} */ curve) =>
      model.set({ cycle: curve?.cycle ?? null });
    this.#surface = new Surface("plot", model.changed, {
      hover: (at) => this.#point(at ? this.#curveAt(at) : undefined, at),
      click: (at) => choose(this.#curveAt(at)),
      drag: (from, to) => selectBox(model, this.#view, this.#scales, from, to),
      keys: {
        ArrowLeft: () => this.#step(1),
        ArrowRight: () => this.#step(-1),
        Enter: () => choose(this.#choice.shown.find((curve) => curve.first_seq === this.#pointed)),
      },
    });
    const legend = el(
      "footer",
      "legend",
      this.#scale.element,
      key("thick", "Nominal"),
      key("dot alarm", "Outlier"),
    );
    this.element = el("div", "map-body", this.#surface.element, this.#choice.element, legend);
  }

  /** @param {Frame} frame @param {MapView} view */
  render(frame, view) {
    this.#view = view;
    this.#choice.update(frame, view);
    const { shown, nominal, phases } = this.#choice;
    const place = placer(this.#name, view.layout);
    const chosen = [...(frame.selected ?? [])].filter(place);
    const highlighted = frame.selected ? `, ${count(chosen.length)} highlighted` : "";
    const oddest = shown.length
      ? `; the oddest is ${cycleName(this.#model, shown[shown.length - 1])}`
      : "";
    const context = this.#surface.begin(
      `${count(shown.length, "cycle")} on layout ${view.layout}${highlighted}${oddest}`,
    );
    const area = this.#surface.area(32, 4, 18, 22);
    const within = binsWithin(view.phases.length, phases);
    const rows = [nominal, ...shown.map((curve) => curve.values)];
    const heights = rows.flatMap((row) => row.filter((value, i) => within[i] && value != null));
    const [range] = this.#bounds.around([/** @type {number[]} */ (heights)], 0.06);
    const { x, y } = (this.#scales = {
      x: linear(phases, [area.left, area.right]),
      y: linear(range, [area.bottom, area.top]),
    });
    xAxis(
      context,
      area,
      x,
      phaseScale(this.#model.stream.period).ticks(phases, (area.right - area.left) / 60),
    );
    context.save();
    context.rotate(-Math.PI / 2);
    text(context, "All channels in one, no unit", -(area.top + area.bottom) / 2, 18, "center");
    context.restore();
    /** A sample beyond the curves is drawn at the edge. @param {Point} point */
    const dot = (point) => {
      const [phase, height] = place(point) ?? [NaN, NaN];
      return { point, x: x(phase), y: clamp(y(height), area.top + 3, area.bottom - 3) };
    };
    clipped(context, area, () => {
      this.#drawCurves(context, view.phases.map(x), frame.selected ? 0.5 : 1);
      // The curves follow one direction through the channels, and a fault may lie across it.
      const drawn = (/** @type {Point} */ { seq }) =>
        shown.some(
          (curve) =>
            seq >= curve.first_seq && (seq <= curve.last_seq || curve.last_seq === view.seq),
        );
      const alarms =
        shown.length > BUSY ? [] : frame.points.filter((point) => point.outlier && drawn(point));
      const radius = alarms.length > CROWDED ? 1.1 : 1.7;
      drawMarked(context, alarms.map(dot), palette.alarm, radius, frame.selected ? 0.5 : 1);
      drawSelected(context, chosen.map(dot));
      drawBox(context, this.#model, view, this.#scales);
      const last = this.#model.source.totals ? undefined : frame.points.slice(-1).map(dot)[0];
      if (last)
        marker(context, [last.x, last.y], last.point.outlier ? palette.alarm : palette.text);
      if (frame.hovered) drawRing(context, dot(frame.hovered), 6);
    });
    this.#choice.label();
    this.#scale.update("outlierness", "Usual", "Odd");
  }

  /** @param {CanvasRenderingContext2D} context @param {number[]} xs @param {number} alpha */
  #drawCurves(context, xs, alpha) {
    const { shown, nominal } = this.#choice;
    const { y } = this.#scales;
    // Some cycle always has an outlierness of 1, however alike they are: that alone is not alarming.
    const most = Math.max(ODD, ...this.#model.curves.map((curve) => curve.deviation ?? 0));
    const oddness = (/** @type {Curve} */ curve) =>
      Math.max(0, (curve.deviation ?? 0) - 1) / (most - 1);
    const colour = (/** @type {Curve} */ curve) => colours("outlierness")[stepOf(oddness(curve))];
    const faintest = clamp(20 / shown.length, 0.1, 0.8);
    for (const [rank, curve] of shown.entries()) {
      // They come the oddest last. Only a few stand out, and the rest merge into a wash.
      const odd = rank < shown.length - STRONG ? 0 : oddness(curve);
      trace(context, xs, curve.values, y);
      stroke(
        context,
        colour(curve),
        0.9 + 0.7 * odd,
        alpha * (faintest + (1 - faintest) * odd ** 2),
      );
    }
    /** @param {Maybe[]} values @param {string} ink @param {number} width */
    const standOut = (values, ink, width, opacity = 1) => {
      trace(context, xs, values, y);
      stroke(context, palette.card, width + 2.5, opacity);
      stroke(context, ink, width, opacity);
    };
    standOut(nominal, palette.text, 2, alpha);
    for (const curve of shown) {
      if (curve.first_seq === this.#pointed || curve.cycle === this.#model.view.cycle)
        standOut(curve.values, colour(curve), 3);
    }
  }

  /** @param {Pair} at */
  #curveAt([px, py]) {
    const { x, y } = this.#scales;
    const bins = this.#view?.phases.length ?? 1;
    const along = clamp(x.invert(px) * bins - 0.5, 0, bins - 1);
    const [before, after] = [Math.floor(along), Math.ceil(along)];
    const width = x(1 / bins) - x(0);
    let [found, least] = [-1, REACH];
    this.#choice.shown.forEach(({ values }, i) => {
      const [a, b] = [values[before] ?? values[after], values[after] ?? values[before]];
      if (a == null || b == null) return;
      const away =
        Math.abs(y(a + (b - a) * (along - before)) - py) / Math.hypot(1, (y(b) - y(a)) / width);
      if (away <= least) [found, least] = [i, away];
    });
    return this.#choice.shown[found];
  }

  /** @param {Curve | undefined} curve @param {Pair | null} at */
  #point(curve, at) {
    const pointed = curve?.first_seq ?? null;
    if (pointed !== this.#pointed) this.#model.changed(true);
    this.#pointed = pointed;
    this.#surface.canvas.classList.toggle("pointing", !!curve);
    if (!curve || !at) return hideTip();
    const title = cycleName(this.#model, curve) + (curve.complete ? "" : " (incomplete)");
    showTip(this.#surface.canvas, at, title, [
      ["Outlierness", score(curve.outlierness)],
      ["From nominal", `${number(Math.round((curve.deviation ?? 0) * 10) / 10)} × the usual`],
      ["Click for its readings", ""],
    ]);
  }

  /** The first step lands on the oddest cycle. @param {number} by */
  #step(by) {
    const { shown } = this.#choice;
    const at = shown.findIndex((curve) => curve.first_seq === this.#pointed);
    this.#point(shown.at(at < 0 ? -1 : (at + by) % shown.length), [this.#surface.width / 2, 0]);
  }
}

// What makes a map readable: its modes as labelled regions, and the way that its channels rise.

import { directions } from "../data/directions.js";
import { mark, modesOf, selectedMode } from "../data/modes.js";
import { colours } from "../draw/colours.js";
import { contains, drawDirection, drawLabels, fitted, placed, sizeOf } from "../draw/labels.js";
import { regions, smoothPath } from "../draw/regions.js";
import { onChange } from "../lib/dom.js";
import { extent, median } from "../lib/format.js";

/** @typedef {import("../draw/labels.js").Box} Box */
/** @typedef {import("../draw/plane.js").Dot} Dot */
/** @typedef {import("./mapbox.js").Scales} Scales */

// So many samples stand for the rest, where a map or a mode has no nodes.
const SAMPLED = 150;
// With more modes than this, or on a narrower map, a label is only the name.
const CROWDED = 6;
const NARROW = 380;
// A name that someone gave says enough, except on a map as wide as this.
const WIDE = 600;
// So many regions say enough without arrows.
const ENOUGH = 4;
const ARROW = 12;
// On one layout the nodes only creep, so outlines and arrows are kept for at least this many ms.
const STEADY = 2000;

/** @template T @param {T[]} items */
const some = (items) => items.filter((_, i) => i % Math.ceil(items.length / SAMPLED) === 0);

export class MapGuide {
  #model;
  /** @type {MapView | null} */
  #view = null;
  #edition = "";
  /** When `#view` was measured. */
  #measured = 0;
  /** @type {Map<number, Pair[][]>} */
  #outlines = new Map();
  /** @type {import("../data/directions.js").Direction[]} */
  #directions = [];
  /** @type {{id: number, slot: number, path: Path2D, box: Box | null, lines: string[]}[]} */
  #regions = [];
  /** @type {{box: Box, name: string, way: Pair}[]} */
  #arrows = [];
  #layoutChanged = onChange();

  /** @param {import("../data/model.js").Model} model */
  constructor(model) {
    this.#model = model;
  }

  /** Work out anew whatever has changed. Most frames change nothing.
   * @param {CanvasRenderingContext2D} context @param {MapView} view @param {Scales} scales
   * @param {Area} area @param {Dot[]} dots @param {{x: number, y: number}[]} discs */
  update(context, view, scales, area, dots, discs) {
    const { loads } = this.#model.history;
    const edition = `${[loads, view.layout, ...view.modes.map(({ id }) => id).sort()]}`;
    const due = view !== this.#view && performance.now() - this.#measured >= STEADY;
    if (due || edition !== this.#edition) this.#measure(view, scales, dots);
    this.#edition = edition;
    const { x, y } = scales;
    const names = view.modes.map(({ name }) => name);
    this.#layoutChanged([this.#measured, edition, names, area, x(0), x(1), y(0)], () =>
      this.#layOut(context, scales, area, discs.length ? discs : some(dots)),
    );
  }

  /** The regions, which go under everything else. @param {CanvasRenderingContext2D} context */
  drawRegions(context) {
    const chosen = selectedMode(this.#model.view);
    for (const { id, slot, path } of this.#regions) {
      context.fillStyle = context.strokeStyle = colours("mode")[slot];
      context.globalAlpha = id === chosen ? 0.24 : 0.13;
      context.fill(path, "evenodd");
      context.globalAlpha = id === chosen ? 1 : 0.55;
      context.lineWidth = id === chosen ? 2 : 1;
      context.stroke(path);
    }
    context.globalAlpha = 1;
  }

  /** @param {CanvasRenderingContext2D} context */
  drawLabels(context) {
    for (const { box, name, way } of this.#arrows) drawDirection(context, box, name, way);
    const labels = this.#regions.flatMap(({ box, lines, slot }) =>
      box ? { box, lines, colour: colours("mode")[slot] } : [],
    );
    drawLabels(context, labels);
  }

  /** The id of the mode whose label is here. @param {Pair} at */
  modeAt(at) {
    return this.#regions.find(({ box }) => box && contains(box, at))?.id;
  }

  get hasArrows() {
    return this.#arrows.length > 0;
  }

  /** What is drawn, for those who cannot see it. */
  get words() {
    const modes = this.#regions.map(({ lines }) => lines[0]).join(", ");
    const rising = this.#arrows.map(({ name }) => name).join(", ");
    return `${modes && `. Regions: ${modes}`}${rising && `. Arrows: ${rising}`}`;
  }

  /** @param {MapView} view @param {Scales} scales @param {Dot[]} dots */
  #measure(view, { x, y }, dots) {
    this.#view = view;
    this.#measured = performance.now();
    /** @param {Dot} dot */
    const inUnits = (dot) => ({ x: x.invert(dot.x), y: y.invert(dot.y), weight: 1 });
    const samples = some(view.nodes.length ? [] : dots).map((dot) => ({
      ...inUnits(dot),
      values: view.channels.map((name) => dot.point.values?.[name]),
    }));
    this.#directions = directions(view.nodes.length ? view.nodes : samples, view.channels);
    const marked = view.modes.flatMap(({ id }) => {
      const nodes = view.nodes.filter(({ mode }) => mode === id);
      // The map keeps outliers out, so a young mode may have no nodes yet.
      const own = nodes.length ? nodes : some(dots.filter(({ point }) => point.mode === id));
      return own.map((each) => ({ ...("point" in each ? inUnits(each) : each), mode: id }));
    });
    this.#outlines = view.modes.length > 1 ? regions(marked) : new Map();
  }

  /** @param {CanvasRenderingContext2D} context @param {Scales} scales @param {Area} area
   * @param {{x: number, y: number}[]} drawn */
  #layOut(context, { x, y }, area, drawn) {
    const width = area.right - area.left;
    const brief = this.#outlines.size > CROWDED || width < NARROW;
    /** @type {Box[]} */
    const taken = [];
    this.#regions = [...modesOf(this.#model).values()].flatMap((mode) => {
      const loops = this.#outlines
        .get(mode.id)
        ?.map((loop) => loop.map(([a, b]) => /** @type {Pair} */ ([x(a), y(b)])));
      if (!loops) return [];
      const most = Math.min(130, width * 0.3);
      const lines = [fitted(context, mode.label, most)];
      const [first] = mode.channels;
      const described = first && !brief && (!mode.name || width >= WIDE);
      if (described) lines.push(mark({ ...first, name: fitted(context, first.name, most) }));
      const size = sizeOf(context, lines);
      const shown = loops[0].filter(
        ([a, b]) => a > area.left && a < area.right && b > area.top && b < area.bottom,
      );
      const box = shown.length ? placed(size, beside(shown, size), area, taken, drawn) : null;
      if (box) taken.push(box);
      return [{ id: mode.id, slot: mode.slot, path: smoothPath(loops), box, lines }];
    });
    const rising = this.#regions.length < ENOUGH ? this.#directions : [];
    this.#arrows = rising.map((direction) => {
      const name = fitted(context, direction.name, width * 0.3);
      const size = sizeOf(context, [name]);
      size.width += ARROW;
      const places = beyond(drawn, Math.atan2(-direction.y, direction.x), size);
      const box = placed(size, places, area, taken, drawn);
      taken.push(box);
      return { box, name, way: [direction.x, -direction.y] };
    });
  }
}

/** Places for a label just beyond some marks, at about an angle from their middle.
 * @param {{x: number, y: number}[]} drawn @param {number} angle
 * @param {{width: number, height: number}} size @returns {Pair[]} */
function beyond(drawn, angle, { width, height }) {
  const [cx, cy] = [median(drawn.map(({ x }) => x)), median(drawn.map(({ y }) => y))];
  return [0, 0.2, -0.2, 0.4, -0.4, 0.6, -0.6].map((turn) => {
    const [dx, dy] = [Math.cos(angle + turn), Math.sin(angle + turn)];
    const [, far] = extent(drawn.map(({ x, y }) => (x - cx) * dx + (y - cy) * dy));
    return [cx + dx * (far + width / 2 + 8), cy + dy * (far + height / 2 + 8)];
  });
}

/** Places where a label would touch an outline from outside, from the top round, and its middle.
 * @param {Pair[]} loop @param {{width: number, height: number}} size @returns {Pair[]} */
function beside(loop, { width, height }) {
  const ways = [
    [0, -1],
    [0, 1],
    [1, 0],
    [-1, 0],
    [0.7, -0.7],
    [-0.7, -0.7],
    [0.7, 0.7],
    [-0.7, 0.7],
  ];
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => extent(loop.map((at) => at[axis])));
  const places = ways.map(([dx, dy]) => {
    const [x, y] = loop.reduce((a, b) => ((b[0] - a[0]) * dx + (b[1] - a[1]) * dy > 0 ? b : a));
    return /** @type {Pair} */ ([x + dx * (width / 2 + 1), y + dy * (height / 2 + 1)]);
  });
  return [...places, [(left + right) / 2, (top + bottom) / 2]];
}

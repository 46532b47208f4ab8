// A map on a plane: states (nodes and edges), or a trajectory.

import { modesOf, toggleMode } from "../data/modes.js";
import {
  backbone,
  drawCourse,
  drawDots,
  drawEdges,
  drawMarked,
  drawNodes,
  drawPath,
  drawRing,
  drawSelected,
  drawTrail,
  isThinned,
} from "../draw/plane.js";
import { Surface } from "../draw/surface.js";
import { hideTip, showTip } from "../draw/tooltip.js";
import { el, fill, onChange } from "../lib/dom.js";
import { clamp, count } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { colouring } from "./colouring.js";
import { key, scaleLegend } from "./legend.js";
import { drawBox, selectBox } from "./mapbox.js";
import { MapGuide } from "./mapguide.js";
import { MapZoom } from "./mapzoom.js";
import { closest, Placement } from "./placement.js";
import { describe, describeMode, describeNode } from "./tips.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {import("../draw/plane.js").Dot} Dot */
/** @typedef {import("../draw/plane.js").Disc} Disc */

export const REACH = 16;
// The most line to draw, in the map's widths: of a trajectory, and of the latest samples' trail.
const PATH_INK = 7;
const TRAIL_INK = 1;

export class PlaneMap {
  #model;
  #surface;
  #zoom;
  #guide;
  /** @type {MapView["edges"]} */
  #backbone = [];
  /** @type {MapView | null} */
  #view = null;
  #placement = new Placement();
  /** What can be pointed at: the nodes, then the samples. @type {(Disc | Dot)[]} */
  #targets = [];
  #pointed = -1;
  #scale = scaleLegend();
  #legend = el("footer", "legend");
  #legendChanged = onChange();

  /** @param {Model} model @param {string} name */
  constructor(model, name) {
    this.#model = model;
    const step = (/** @type {number} */ by) => () => this.#step(by);
    this.#zoom = new MapZoom(model, name);
    this.#guide = new MapGuide(model);
    this.#surface = new Surface("plot", model.changed, {
      hover: (at) => {
        const mode = at && modesOf(model).get(this.#guide.modeAt(at) ?? 0);
        this.#surface.canvas.classList.toggle("pointing", !!mode);
        this.#point(at && !mode ? this.#targetAt(at) : -1);
        if (mode) showTip(this.#surface.canvas, at, ...describeMode(model, mode));
      },
      click: (at) => toggleMode(model, this.#guide.modeAt(at)),
      drag: (from, to) => this.#select(from, to),
      ...this.#zoom.gestures,
      keys: {
        ArrowLeft: step(-1),
        ArrowRight: step(1),
        Enter: () => this.#selectPointed(),
        ...this.#zoom.keys,
      },
    });
    this.#surface.element.append(this.#zoom.tools);
    this.element = el("div", "map-body", this.#surface.element, this.#legend);
  }

  /** @param {Frame} frame @param {MapView} view */
  render(frame, view) {
    if (!this.#surface.width) return;
    const { dots, discs } = this.#place(frame, view);
    const colours = colouring(this.#model, frame, view);
    const { selected } = frame;
    const chosen = selected ? dots.filter(({ point }) => selected.has(point)) : [];
    const highlighted = selected ? `, ${count(chosen.length)} highlighted` : "";
    const area = this.#surface.area(4, 2, 4, 2);
    this.#guide.update(this.#surface.context, view, this.#zoom.scales, area, dots, discs);
    const context = this.#surface.begin(
      `${count(view.nodes.length, "state")} and ${count(dots.length, "point")} on layout ${view.layout}${highlighted}${this.#guide.words}`,
    );
    const alpha = selected ? 0.45 : 1;
    const averaged = !discs.length && isThinned(dots);
    const size = Math.min(this.#surface.width, this.#surface.height);
    this.#guide.drawRegions(context);
    drawEdges(context, this.#backbone, discs, palette.faint, 0.6);
    if (discs.length) drawDots(context, dots, colours, 0.8, 0.4 * alpha);
    else if (averaged) drawCourse(context, dots, colours, alpha);
    else drawPath(context, dots, colours, alpha, this.#pathEnd(frame, dots), PATH_INK * size);
    drawNodes(context, discs, colours, alpha);
    const alarms = dots.filter(({ point }) => point.outlier);
    // Many outliers are drawn smaller, or they would hide what they lie on.
    const radius = clamp(Math.max(14, size / 22) / Math.sqrt(alarms.length), 1.1, 2);
    if (colours.scale === "score") drawDots(context, alarms, colours, radius + 0.3, alpha);
    else drawMarked(context, alarms, palette.alarm, radius, alpha);
    drawSelected(context, chosen);
    this.#guide.drawLabels(context);
    if (!this.#model.source.totals) drawTrail(context, dots, TRAIL_INK * size);
    drawBox(context, this.#model, view, this.#zoom.scales);
    this.#drawPointers(context, frame, dots, discs);
    this.#explain(view, colours, averaged);
  }

  /** A trajectory's line leads up to the sample under the pointer, or else to the last.
   * @param {Frame} frame @param {Dot[]} dots */
  #pathEnd({ hovered }, dots) {
    const pointed = hovered ? dots.findIndex(({ point }) => point === hovered) : -1;
    return pointed < 0 ? dots.length - 1 : pointed;
  }

  /** @param {MapView} view @param {import("./colouring.js").Colouring} colours
   * @param {boolean} averaged */
  #explain(view, { scale, ends }, averaged) {
    const [states, tinted] = [view.nodes.length > 0, scale === "score"];
    this.#scale.update(scale, ends[0], ends[1]);
    const byMode = scale === "mode";
    const arrows = this.#guide.hasArrows;
    this.#legendChanged([states, scale, arrows, averaged], () =>
      fill(
        this.#legend,
        !byMode && this.#scale.element,
        states && key("sizes", "Time spent"),
        states && scale !== "value" && key("ring small-ring", "Not visited"),
        averaged && key("thick", "Average"),
        arrows && key("arrow", "Rises"),
        !tinted && key("dot alarm", "Outlier"),
        !this.#model.source.totals && key("dot", "Latest"),
      ),
    );
  }

  /** @param {Frame} frame @param {MapView} view */
  #place({ points }, view) {
    if (view !== this.#view) this.#backbone = backbone(view);
    this.#view = view;
    const axes = this.#placement.update(points, view);
    // A mode's region reaches beyond its nodes.
    const rim = view.modes.length > 1 ? 16 : 8;
    const scales = this.#zoom.fit(axes, this.#surface.area(rim + 2, rim, rim + 2, rim));
    const { dots, discs } = this.#placement.inPixels(scales);
    this.#targets = /** @type {(Disc | Dot)[]} */ (discs).concat(dots);
    return { dots, discs };
  }

  /** @param {CanvasRenderingContext2D} context @param {Frame} frame @param {Dot[]} dots @param {Disc[]} discs */
  #drawPointers(context, { hovered }, dots, discs) {
    const [disc, dot] = [
      discs[this.#pointed],
      hovered && dots.find(({ point }) => point === hovered),
    ];
    if (disc) {
      const own = this.#view?.edges.filter((edge) =>
        [edge.source, edge.target].includes(this.#pointed),
      );
      drawEdges(context, own ?? [], discs, palette.text, 0.7);
      drawRing(context, disc, disc.radius + 2.5);
    }
    if (dot) drawRing(context, dot, 6);
  }

  /** A node if one is near, else a sample. @param {Pair} at */
  #targetAt(at) {
    const node = closest(this.#targets.slice(0, this.#view?.nodes.length), at, REACH);
    return node >= 0 ? node : closest(this.#targets, at, REACH);
  }

  /** @param {number} index */
  #point(index) {
    const [model, target] = [this.#model, this.#targets[index]];
    if (index !== this.#pointed) model.changed(true);
    this.#pointed = index;
    model.setHover(target && "point" in target ? target.point.seq : null);
    if (!target || !this.#view) return hideTip();
    const words =
      "node" in target
        ? describeNode(model, this.#view, target.node)
        : describe(model, target.point, [model.view.channel]);
    showTip(this.#surface.canvas, [target.x, target.y], ...words);
  }

  /** Step through the nodes from left to right, or through the samples in time. @param {number} by */
  #step(by) {
    const nodes = this.#view?.nodes ?? [];
    const order = nodes.length
      ? [...nodes.keys()].sort((a, b) => nodes[a].x - nodes[b].x)
      : [...this.#targets.keys()];
    const stride = Math.ceil(order.length / 256);
    const at = order.indexOf(this.#pointed);
    this.#point(order.at(at < 0 ? Math.min(by, 0) : (at + by * stride) % order.length) ?? -1);
  }

  #selectPointed() {
    const { x, y } = this.#targets[this.#pointed] ?? {};
    if (x != null && y != null) this.#select([x - REACH, y - REACH], [x + REACH, y + REACH]);
  }

  /** @param {Pair} from @param {Pair} to */
  #select(from, to) {
    selectBox(this.#model, this.#view, this.#zoom.scales, from, to);
  }
}

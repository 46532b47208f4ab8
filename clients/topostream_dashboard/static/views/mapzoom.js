// Zooming and panning a map on a plane.

import { linear } from "../draw/marks.js";
import { project, SteadyBounds } from "../draw/viewport.js";
import { el, iconButton, setHidden } from "../lib/dom.js";
import { clamp } from "../lib/format.js";

export class MapZoom {
  scales = { x: linear([0, 1], [0, 1]), y: linear([0, 1], [0, 1]), zoom: [1, 0, 0] };
  #model;
  #name;
  #bounds = new SteadyBounds();
  #reset = iconButton("fit", "Show the whole map", () => this.#zoom(0));
  tools = el(
    "div",
    "tools",
    this.#reset,
    iconButton("minus", "Zoom the map out", () => this.#zoom(1 / 1.5)),
    iconButton("plus", "Zoom the map in", () => this.#zoom(1.5)),
  );
  keys = { "+": () => this.#zoom(1.5), "-": () => this.#zoom(1 / 1.5) };
  /** @type {import("../draw/surface.js").Gestures} */
  gestures = {
    pan: (dx, dy) => this.#zoom(1, undefined, dx, dy),
    zoom: (factor, at) => this.#zoom(factor, at),
  };

  /** @param {import("../data/model.js").Model} model @param {string} name */
  constructor(model, name) {
    this.#model = model;
    this.#name = name;
  }

  /** Set the scales to show some places. @param {number[][]} axes @param {Area} area */
  fit(axes, area) {
    const zoom = this.#model.view.zoom[this.#name];
    setHidden(this.#reset, !zoom);
    this.scales = project(this.#bounds.around(axes, 0.04), area, zoom);
    return this.scales;
  }

  /** Magnify about a place on the canvas, then move by some pixels.
   * @param {number} factor @param {Pair} [at] */
  #zoom(factor, at, dx = 0, dy = 0) {
    const { x, y, zoom: drawn } = this.scales;
    const { [this.#name]: current, ...others } = this.#model.view.zoom;
    const [magnification, cx, cy] = current ?? drawn;
    const wanted = clamp(magnification * factor, 1, 50);
    const [fx, fy] = at ? [x.invert(at[0]), y.invert(at[1])] : [cx, cy];
    const [kept, perPixel] = [magnification / wanted, x.invert(1) - x.invert(0)];
    const centre = [fx + (cx - fx) * kept - dx * perPixel, fy + (cy - fy) * kept + dy * perPixel];
    this.#model.set({
      zoom: wanted > 1.001 ? { ...others, [this.#name]: [wanted, ...centre] } : others,
    });
  }
}

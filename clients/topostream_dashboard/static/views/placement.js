// Where a map's nodes and samples are drawn. Most samples were there in the last frame too, so
// what was found out about each is kept for as long as it is on show.

import { placer } from "../data/model.js";
import { clamp, extent } from "../lib/format.js";

/** @typedef {import("../draw/plane.js").Disc} Disc */
/** `at` is in the map's units, and `home` is its nearest node, or -1.
 * @typedef {import("../draw/plane.js").Dot & {at: Pair, home: number}} PlacedDot */

// Within this share of the map's width from a node, a sample is on the graph.
const ON_GRAPH = 0.02;

/** @template {{x: number, y: number}} T @param {T[]} items @param {Pair} at */
export function closest(items, at, reach = Infinity) {
  let found = -1;
  let least = reach * reach;
  for (let i = 0; i < items.length; i++) {
    const dx = items[i].x - at[0];
    const dy = items[i].y - at[1];
    const squared = dx * dx + dy * dy;
    if (!(squared < least)) continue;
    found = i;
    least = squared;
  }
  return found;
}

export class Placement {
  /** @type {MapView | null} */
  #view = null;
  /** @type {PlacedDot[]} */
  #dots = [];
  /** Of the nodes, in the map's units. */
  #width = 1;

  /** Take the points that have a place on the view's layout. Returns the ends of both axes.
   * @param {Point[]} points @param {MapView} view */
  update(points, view) {
    const { nodes } = view;
    const xs = nodes.map(({ x }) => x);
    const ys = nodes.map(({ y }) => y);
    const [left, right] = extent(xs);
    const old = view === this.#view ? this.#dots : [];
    const place = placer(view.map, view.layout);
    this.#view = view;
    this.#width = right - left;
    this.#dots = [];
    let next = 0;
    for (const point of points) {
      while (next < old.length && old[next].point.seq < point.seq) next++;
      const dot = old[next]?.point === point ? old[next] : this.#dot(point, place(point), nodes);
      if (!dot) continue;
      this.#dots.push(dot);
      xs.push(dot.at[0]);
      ys.push(dot.at[1]);
    }
    return [xs, ys];
  }

  /** @param {import("./mapbox.js").Scales} scales */
  inPixels({ x, y }) {
    const size = clamp((x(this.#width) - x(0)) * 0.18, 30, 100);
    /** @type {Disc[]} */
    const discs = (this.#view?.nodes ?? []).map((node) => {
      const radius = clamp(size * Math.sqrt(node.weight), 1.5, 16);
      return { node, x: x(node.x), y: y(node.y), radius, visits: [] };
    });
    for (const dot of this.#dots) {
      dot.x = x(dot.at[0]);
      dot.y = y(dot.at[1]);
      if (dot.home >= 0) discs[dot.home].visits.push(dot.point);
    }
    return { dots: this.#dots, discs };
  }

  /** @param {Point} point @param {Pair | null} at @param {MapNode[]} nodes */
  #dot(point, at, nodes) {
    // An outlier that lies off the graph is no visit to the node that happens to be nearest.
    const reach = point.outlier ? ON_GRAPH * this.#width : Infinity;
    return at && { point, at, home: closest(nodes, at, reach), x: NaN, y: NaN };
  }
}

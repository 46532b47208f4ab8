// The dz-dw plot: distances in the data against distances on the map.

import { circle, linear, paint, roundTicks, text, xAxis, yAxis } from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { el, setText } from "../lib/dom.js";
import { count, extent, percent } from "../lib/format.js";
import { palette } from "../lib/theme.js";

/** @param {import("../data/model.js").Model} model */
export function fidelityPlot(model) {
  const surface = new Surface("plot", model.changed);
  const note = el("p", "muted small");

  /** @param {Frame} _ @param {MapView} view */
  function render(_, { quality, surface: ofWindows }) {
    const noun = ofWindows ? "distribution" : "sample";
    const { data_distances: across, map_distances: up } = quality;
    setText(
      note,
      `Each dot is a pair of ${noun}s; on a perfect map they form a line. ` +
        `Trustworthiness (near on the map is near in the data): ${percent(quality.trustworthiness)}. ` +
        `Continuity (the reverse): ${percent(quality.continuity)}. ` +
        `Chance is 50%. Measured on the latest ${count(quality.samples, noun)}.`,
    );
    const context = surface.begin(
      `Distance on the map against distance in the data, for ${across.length} pairs`,
    );
    const area = surface.area(44, 22, 14, 38);
    const [wide, high] = [across, up].map(
      (values) => /** @type {Pair} */ ([0, extent(values)[1] * 1.05 || 1]),
    );
    const [x, y] = [linear(wide, [area.left, area.right]), linear(high, [area.bottom, area.top])];
    xAxis(context, area, x, roundTicks(wide, 5));
    yAxis(context, area, y, roundTicks(high, 4));
    text(context, "Distance on the map", 14, 8, "left");
    text(context, "Distance in the data, scaled", area.right, area.bottom + 28, "right");
    context.beginPath();
    across.forEach((distance, i) => circle(context, x(distance), y(up[i]), 2));
    paint(context, palette.accent, 0.6);
  }
  return { element: el("div", "map-body", surface.element, note), render };
}

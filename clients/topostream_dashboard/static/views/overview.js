// All the history that is kept, with a frame around the part on show. Drag it to travel.

import { shadeDowntime } from "../draw/downtime.js";
import { clipped, linear, paint, selectionBox, text } from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { palette } from "../lib/theme.js";
import { drawScores } from "./timeline.js";
import { LEFT, RIGHT } from "./track.js";

/** @param {import("../data/model.js").Model} model @returns {Panel} */
export function overviewPanel(model) {
  const { history } = model;
  let x = linear([0, 1], [0, 1]);

  /** @param {Pair} at */
  function centreOn(at) {
    const half = (history.range[1] - history.range[0]) / 2;
    model.show(x.invert(at[0]) - half, x.invert(at[0]) + half);
  }
  const surface = new Surface("overview", model.changed, {
    click: centreOn,
    drag: (_, at) => centreOn(at),
  });

  /** @param {Frame} frame */
  function render({ range }) {
    /** @type {Pair} */
    const kept = [model.stream.first, history.head];
    const context = surface.begin("All the history that is kept");
    const area = surface.area(LEFT, 1, RIGHT, 1);
    x = linear(kept, [area.left, area.right]);
    text(context, "All", area.left - 7, surface.height / 2, "right");
    context.beginPath();
    context.roundRect(area.left, area.top, area.right - area.left, area.bottom - area.top, 3);
    paint(context, palette.grid, 0.6);
    const points = history.overview.within(kept);
    shadeDowntime(context, area, points, x, model.stream.settings, false);
    drawScores(context, area, points, x, model.stream.settings.threshold, 1);
    const right = x(range[1]);
    clipped(context, surface.area(), () =>
      selectionBox(context, { ...area, left: Math.min(x(range[0]), right - 4), right }),
    );
  }
  return { element: surface.element, render };
}

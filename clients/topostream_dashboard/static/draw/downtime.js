// Shades the stretches in which the machine was off, in maintenance, or starting again.

import { palette } from "../lib/theme.js";
import { paint, text } from "./marks.js";

/** @type {Record<Downtime, string>} */
export const DOWNTIMES = { off: "Off", maintenance: "Maintenance", restart: "Restart" };

/** Runs of points of one kind, each reaching half way to its neighbours.
 * @param {Point[]} points */
function stretches(points) {
  /** @type {{kind: Downtime, from: number, to: number}[]} */
  const found = [];
  points.forEach(({ seq, downtime: kind }, i) => {
    if (!kind) return;
    const to = (seq + (points[i + 1]?.seq ?? seq + 1)) / 2;
    if (points[i - 1]?.downtime === kind) found[found.length - 1].to = to;
    else found.push({ kind, from: (seq + (points[i - 1]?.seq ?? seq - 1)) / 2, to });
  });
  return found;
}

/** The windows that fall between two points, as short ones do in a long range.
 * @param {Point[]} points @param {MaintenanceWindow[]} windows */
function betweenPoints(points, windows) {
  return windows.flatMap(({ from, to }) => {
    const after = points.findIndex(({ t }) => t != null && t >= from);
    if (after < 1 || (points[after].t ?? to) < to) return [];
    const at = (points[after - 1].seq + points[after].seq) / 2;
    return [{ kind: /** @type {Downtime} */ ("maintenance"), from: at, to: at }];
  });
}

/** @param {CanvasRenderingContext2D} context @param {Area} area @param {Point[]} points
 * @param {(seq: number) => number} x @param {Settings} settings @param {boolean} labelled */
export function shadeDowntime(context, area, points, x, settings, labelled) {
  const all = [...stretches(points), ...betweenPoints(points, settings.maintenance ?? [])];
  for (const { kind, from, to } of all) {
    const left = Math.max(x(from), area.left);
    const width = Math.max(kind === "maintenance" ? 2 : 1, Math.min(x(to), area.right) - left);
    context.beginPath();
    context.rect(left, area.top, width, area.bottom - area.top);
    paint(context, palette.muted, kind === "restart" ? 0.08 : 0.22);
    const label = DOWNTIMES[kind];
    if (labelled && width > 7 * label.length + 8)
      text(context, label, left + width / 2, area.top + 20, "center");
  }
}

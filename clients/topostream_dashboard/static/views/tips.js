// What the tooltips say.

import { modeFacts, modesOf } from "../data/modes.js";
import { DOWNTIMES } from "../draw/downtime.js";
import { extent, number, score } from "../lib/format.js";
import { reading, readingPair, when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const LISTED = 14;

/** A row that names the mode, if there are several. @param {Model} model @param {{mode?: Maybe}} item */
function modeRows(model, { mode }) {
  const modes = modesOf(model);
  const label = modes.size > 1 && modes.get(mode ?? 0)?.label;
  return label ? [["Mode", label.length > 30 ? `${label.slice(0, 29)}…` : label]] : [];
}

/** What a tooltip says of a point. @param {Model} model @param {Point} point
 * @param {(string | null)[]} channels @returns {[string, string[][]]} */
export function describe(model, point, channels) {
  const names = [...new Set([point.channel, ...channels])].filter((name) => name != null);
  const rows = names.map((name) => [
    name === point.channel ? `${name} (to blame)` : name,
    reading(model, name, point.values?.[name]),
  ]);
  rows.unshift(...modeRows(model, point));
  if (point.downtime) rows.unshift(["Machine", DOWNTIMES[point.downtime]]);
  return [when(model, point.t, point.seq), [["Score", score(point.score)], ...rows]];
}

/** @param {Model} model @param {import("../data/modes.js").ShownMode} mode
 * @returns {[string, string[][]]} */
export function describeMode(model, mode) {
  const rows = mode.channels.map(({ name, typical, elsewhere }) => [
    name,
    readingPair(model, name, typical, elsewhere).join(", elsewhere "),
  ]);
  return [mode.label, [[modeFacts(mode), ""], ...rows]];
}

/** A node's typical readings; of very many channels, those where it is most extreme.
 * @param {Model} model @param {MapView} view @param {MapNode} node @returns {[string, string[][]]} */
export function describeNode(model, view, node) {
  const oddness = view.channels.map((_, i) => {
    const [low, high] = extent(view.nodes.map(({ values }) => values[i]));
    return Math.abs((node.values[i] ?? low) - (low + high) / 2) / (high - low || 1);
  });
  const chosen = [...oddness.keys()].sort((a, b) => oddness[b] - oddness[a]).slice(0, LISTED);
  const rows = chosen
    .sort((a, b) => a - b)
    .map((i) => [view.channels[i], reading(model, view.channels[i], node.values[i])]);
  if (oddness.length > LISTED) rows.push([`and ${oddness.length - LISTED} more`, ""]);
  rows.unshift(...modeRows(model, node));
  return [`Typical readings · ${number(Math.round(node.weight * 1000) / 10)}% of the time`, rows];
}

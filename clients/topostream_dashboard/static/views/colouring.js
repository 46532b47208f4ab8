// What a map's colours stand for.

import { modesOf } from "../data/modes.js";
import { judgedScore } from "../data/outliers.js";
import { scoreShare, STEPS } from "../draw/colours.js";
import { trusted } from "../draw/timeaxis.js";
import { count, extent } from "../lib/format.js";
import { endLabels } from "../lib/zone.js";
import { readingPair } from "./words.js";

/**
 * @typedef {object} Colouring shares are places on the scale, from 0 to 1; null for no colour
 * @property {import("../draw/colours.js").ScaleName} scale
 * @property {string[]} ends the legend's labels
 * @property {(point: Point) => Maybe} ofPoint
 * @property {(node: MapNode, visits: Point[]) => Maybe} ofNode
 */

/** @typedef {import("../data/model.js").Model} Model */

/** @param {Model} model @returns {Colouring} */
function byScore(model) {
  const { threshold } = model.stream.settings;
  /** @type {Colouring["ofPoint"]} */
  const ofPoint = (point) =>
    point.score && scoreShare(judgedScore(point, threshold) ?? 0, threshold);
  return {
    scale: "score",
    ends: ["Score 0", "1"],
    ofPoint,
    ofNode(_, visits) {
      const scored = visits.filter((point) => point.score != null);
      // The mean of scores that lie on the alarm line could round to above it. That of shares cannot.
      const total = scored.reduce((sum, point) => sum + (ofPoint(point) ?? 0), 0);
      return scored.length ? total / scored.length : null;
    },
  };
}

/** @param {Model} model @returns {Colouring} */
function byMode(model) {
  const modes = modesOf(model);
  /** @param {{mode?: Maybe}} item */
  function share({ mode }) {
    const slot = modes.get(mode ?? 0)?.slot;
    return slot == null ? null : (slot + 0.5) / STEPS;
  }
  return {
    scale: "mode",
    ends: ["", ""],
    ofPoint: share,
    ofNode: (node, visits) => (visits.length ? share(node) : null),
  };
}

/** @param {Model} model @param {Frame} frame @returns {Colouring} */
function byTime({ zone }, { points, range: [from, to] }) {
  const { timed, step } = trusted(points);
  const [start, end] = [timed[0]?.t, timed.at(-1)?.t ?? NaN];

  const ends =
    step > 0 && end > start
      ? endLabels(zone.wall(start), zone.wall(end))
      : [from, to].map((seq) => `#${count(seq)}`);
  /** @param {Point} point */
  const ofPoint = ({ seq }) => (seq - from) / (to - from || 1);
  return {
    scale: "time",
    ends,
    ofPoint,
    ofNode: (_, visits) => (visits.length ? ofPoint(visits[visits.length - 1]) : null),
  };
}

/** @param {Model} model @param {Frame} frame @param {MapView} view @param {string} name @returns {Colouring} */
function byChannel(model, { points }, view, name) {
  const index = view.channels.indexOf(name);
  const typical = view.nodes.map((node) => node.values[index]);
  const [low, high] = extent(index >= 0 ? typical : points.map((point) => point.values?.[name]));
  const share = (/** @type {Maybe | undefined} */ value) =>
    value == null ? null : (value - low) / (high - low || 1);
  return {
    scale: "value",
    ends: readingPair(model, name, low, high),
    ofPoint: (point) => share(point.values?.[name]),
    ofNode: (node) => share(node.values[index]),
  };
}

/** A map of states takes the user's choice; a trajectory is always coloured by time.
 * @param {Model} model @param {Frame} frame @param {MapView} view */
export function colouring(model, frame, view) {
  const { colour } = model.view;
  const channel = colour.startsWith("channel:") ? colour.slice("channel:".length) : null;
  if (!view.nodes.length || colour === "time") return byTime(model, frame);
  if (channel != null && model.stream.channels.includes(channel))
    return byChannel(model, frame, view, channel);
  return colour === "mode" && view.modes.length > 1 ? byMode(model) : byScore(model);
}

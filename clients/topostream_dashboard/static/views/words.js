// A stream's state and its incidents, in plain words.

import { trusted } from "../draw/timeaxis.js";
import { ago, count, duration, number } from "../lib/format.js";
import { isTime } from "../lib/zone.js";

/** @typedef {import("../data/model.js").Model} Model */

/** The worst first. @type {Record<Tone, string>} */
export const TONES = {
  alarm: "Alarm",
  error: "Error",
  silent: "Silent",
  standing: "Standing",
  warming: "Warming up",
  normal: "Normal",
};

/** @type {Record<string, string>} */
export const RESOLUTIONS = {
  recovered: "Recovered",
  accepted: "Accepted as normal",
  accepted_automatically: "Accepted as normal automatically",
  relearned: "Ended by relearning",
  superseded: "Continued in the next incident",
  no_data: "The sensor stopped reporting",
  stopped: "Ended by a stop",
  muted: "Ended by the sensor's settings",
};

/** @param {Incident} incident */
export const guilty = (incident) => incident.channels[0]?.name ?? "unusual readings";

/** @param {Incident} incident @returns {Tone} */
export const incidentTone = ({ standing }) => (standing ? "standing" : "alarm");

/** @param {StreamSummary} stream @param {Incident | null | undefined} incident its most pressing
 * @returns {Tone} */
export function toneOf(stream, incident) {
  if (stream.state === "error") return "error";
  if (incident && !incident.standing) return "alarm";
  if (stream.silent) return "silent";
  if (incident) return "standing";
  return stream.state === "warming" ? "warming" : "normal";
}

/** What a warm-up is waiting for. @param {StreamSummary} stream */
export function heldUpBy({ warm_up, received, backlog, arrived, silent }) {
  if (!received && !backlog) return "Waiting for the first sample";
  const left = warm_up ? warm_up.needed - warm_up.learned : 0;
  if (left <= backlog) return "Waiting for a worker to learn the samples received";
  return `Waiting for ${count(left, "more sample")}${silent ? `; the last came ${ago(arrived)}` : ""}`;
}

/** @param {Model} model @param {string} channel @param {Maybe | undefined} value
 * @param {number} [step] the least difference to show */
export function reading(model, channel, value, step) {
  return value == null ? "–" : `${number(value, step)} ${model.info(channel).unit}`.trim();
}

/** Two readings, with enough digits to tell them apart.
 * @param {Model} model @param {string} channel @param {Maybe} a @param {Maybe} b */
export function readingPair(model, channel, a, b) {
  const step = a == null || b == null ? 0 : Math.abs(a - b);
  return [a, b].map((value) => reading(model, channel, value, step));
}

/** The `min` or `max` that a channel went beyond. Empty if it did not.
 * @param {Model} model @param {Blame | undefined} blame */
function limitSentence(model, blame) {
  if (blame?.limit == null || blame.observed == null) return "";
  const [saw, limit] = readingPair(model, blame.name, blame.observed, blame.limit);
  const side = blame.observed > blame.limit ? "above its max" : "below its min";
  return `It reached ${saw}, ${side} of ${limit}.`;
}

/** Observed against expected: now, if the incident is still on that channel, else at its peak.
 * @param {Model} model @param {Incident} incident */
export function blameSentence(model, { channels: [blame], end_seq }) {
  if (!blame) return "";
  const { name } = blame;
  const { latest } = model.history;
  const now = end_seq == null && !model.source.totals && latest?.channel === name ? latest : null;
  const { observed = null, expected = null } = now ?? blame;
  const [saw, wanted] = readingPair(model, name, observed, expected);
  if (observed == null || expected == null || saw === wanted) return "";
  return now
    ? `It reads ${saw}, where ${wanted} is expected.`
    : `At the peak score it read ${saw}, where ${wanted} was expected.`;
}

/** A drift's rate, and when it reaches its limit. Empty for any other incident.
 * @param {Incident} incident @param {import("../lib/zone.js").Zone} zone @param {string} [unit] */
export function driftWords({ trend, end_seq }, zone, unit = "") {
  if (!trend) return "";
  const { per_day, limit_at } = trend;
  const size = `${number(Math.abs(per_day ?? 0))} ${unit}`.trim();
  const rate = per_day ? ` ${per_day > 0 ? "up" : "down"} by ${size} a day` : "";
  if (end_seq != null) return `drifted${rate}`;
  if (!isTime(limit_at)) return `is drifting${rate}`;
  const soon = Math.abs(limit_at - Date.now() / 1000) < 3 * 86400;
  return `is drifting${rate}, to its limit around ${soon ? zone.moment(limit_at) : zone.date(limit_at)}`;
}

/** The same as a sentence, in the stream's zone and the channel's unit.
 * @param {Model} model @param {Incident} incident */
function driftSentence(model, incident) {
  if (!incident.trend) return "";
  const { channel } = incident.trend;
  const subject = channel === guilty(incident) ? "It" : channel;
  return `${subject} ${driftWords(incident, model.zone, model.info(channel).unit)}.`;
}

/** What an incident shows beyond its readings: a limit passed, and a drift.
 * @param {Model} model @param {Incident} incident */
export const findings = (model, incident) =>
  `${limitSentence(model, incident.channels[0])} ${driftSentence(model, incident)}`.trim();

/** When a sample was taken, or its number if that is not known.
 * @param {Model} model @param {Maybe} t @param {number} seq */
export function when(model, t, seq) {
  const fine = (model.stream.interval ?? 0) < 60;
  return isTime(t) ? model.zone.moment(t, fine) : `sample ${count(seq)}`;
}

/** How long an incident has lasted: in time, unless its times cannot be believed.
 * @param {Model} model @param {Incident} incident */
export function lasted(model, incident) {
  const { head, latest } = model.history;
  const samples = Math.max(1, (incident.end_seq ?? head) - incident.id + 1);
  const end = incident.end_seq == null ? latest?.t : incident.end;
  const seconds = (end ?? NaN) - (incident.start ?? NaN);
  const step = model.stream.interval ?? NaN;
  const believable = seconds >= 0 && seconds <= 100 * samples * step;
  return believable ? duration(seconds + step) : count(samples, "sample");
}

/** "From ... to ..." for some points. @param {Model} model @param {Point[]} points */
export function stretch(model, points) {
  const { timed } = trusted(points);
  const ends = timed.length ? timed : points;
  const [first, last] = [ends[0], ends.at(-1)];
  if (!first || !last) return "";
  const [from, to] = [first, last].map(({ t, seq }) => when(model, t, seq));
  const day = isTime(first.t) ? `${model.zone.date(first.t)} ` : "";
  return from === to ? from : `${from} – ${to.startsWith(day) ? to.slice(day.length) : to}`;
}

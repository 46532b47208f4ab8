// One stream in the fleet's list.

import { mostPressingFirst } from "../data/history.js";
import { DOWNTIMES } from "../draw/downtime.js";
import { streamAddress } from "../lib/address.js";
import { el, fill, icon, onChange, setText, svg } from "../lib/dom.js";
import { ago, score } from "../lib/format.js";
import { isTime, Zone } from "../lib/zone.js";
import { faultWords } from "./faults.js";
import { driftWords, guilty, heldUpBy, incidentTone, toneOf, TONES } from "./words.js";

/** Streams in many zones are listed together, so the list keeps to the reader's. */
export const local = new Zone();

/** Peak scores as bars; those that were outliers, by the line of their time, stand out.
 * @param {StreamSummary} stream */
function sparkline({ sparkline: scores, sparkline_outliers: judged, threshold }) {
  const slots = Math.max(scores.length, 30);
  /** @param {boolean} high */
  const bars = (high) =>
    scores
      .map((value, i) => {
        if (value == null || (judged?.[i] ?? value > threshold) !== high) return "";
        return `M${slots - scores.length + i} 1h.75v-${Math.max(0.05, value).toFixed(3)}h-.75z`;
      })
      .join("");
  return svg(
    "svg",
    { viewBox: `0 0 ${slots} 1`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("path", { class: "line", d: `M0 ${1 - threshold}H${slots}` }),
    svg("path", { class: "low", d: bars(false) }),
    svg("path", { class: "high", d: bars(true) }),
  );
}

/** @param {StreamSummary} stream @param {import("../data/units.js").DriftUnits} units
 * @returns {import("../lib/dom.js").Child[]} */
function happening(stream, units) {
  const { warm_up } = stream;
  const [incident, ...others] = mostPressingFirst(stream.incidents);
  if (stream.state === "error") return ["Scoring has stopped"];
  if (incident && toneOf(stream, incident) !== "silent") {
    const since = isTime(incident.start) && ` since ${local.moment(incident.start)}`;
    const channel = el(
      "b",
      incidentTone(incident),
      incident.channels[0]?.name ?? "Unusual readings",
    );
    const fault = faultWords(incident);
    const unit = units.of(stream.name, incident);
    const drift = incident.trend?.channel === guilty(incident) && driftWords(incident, local, unit);
    return [
      channel,
      fault && ` · ${fault}`,
      drift ? ` ${drift}` : since,
      incident.acknowledged && " · acknowledged",
      others.length > 0 && ` · also ${others.map(guilty).join(", ")}`,
    ];
  }
  if (stream.state === "warming") {
    const progress = {
      max: warm_up?.needed,
      value: warm_up?.learned ?? 0,
      "aria-label": "Warm-up",
    };
    return [el("progress", progress), heldUpBy(stream)];
  }
  return [stream.silent && "Samples have stopped coming"];
}

/** @param {string} name */
export function fleetRow(name) {
  const cells = ["state", "name", "happening", "sparkline", "score", "arrived"].map((kind) =>
    el("span", kind),
  );
  const [state, title, what, spark, latest, arrived] = cells;
  const element = el("a", { class: "row", href: streamAddress(name), "data-key": name }, ...cells);
  const [stateChanged, scoresChanged] = [onChange(), onChange()];
  title.textContent = title.title = name;

  /** @param {StreamSummary} stream @param {import("../data/units.js").DriftUnits} units */
  function update(stream, units) {
    const tone = toneOf(stream, stream.incident);
    const waiting = stream.state === "warming" && heldUpBy(stream);
    const { downtime } = stream;
    const stopped = tone === "normal" && downtime && downtime !== "restart" && DOWNTIMES[downtime];
    const known = stream.incidents.map((incident) => units.of(stream.name, incident));
    stateChanged([tone, stream.incidents, known, waiting, stopped], () => {
      const words = stopped ? [icon("pause"), stopped] : [icon(tone), TONES[tone]];
      fill(state, el("span", stopped ? "chip" : `chip ${tone}`, ...words));
      fill(what, ...happening(stream, units));
      what.title = what.textContent ?? "";
    });
    scoresChanged([stream.sparkline, stream.sparkline_outliers, stream.threshold], () =>
      fill(spark, sparkline(stream)),
    );
    setText(latest, score(stream.score));
    setText(arrived, ago(stream.arrived));
  }
  return { element, update };
}

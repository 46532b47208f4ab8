// The status line: is it all right, since when is it not, and which sensor to look at.

import { button, el, fill, icon, iconButton, onChange, setHidden, setText } from "../lib/dom.js";
import { ago, count, duration, percent, score } from "../lib/format.js";
import { downtimeWords, endMaintenance, plannedNote, underWay } from "./downtime.js";
import { faultWords } from "./faults.js";
import { incidentActions } from "./incidents.js";
import { kindWords } from "./kinds.js";
import { confirmRelearn, showSettings } from "./settings.js";
import { isMuted } from "./sensorsettings.js";
import {
  blameSentence,
  findings,
  guilty,
  heldUpBy,
  incidentTone,
  lasted,
  toneOf,
  when,
} from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {{tone: Tone, headline: string, detail: string, incident?: Incident, stopped?: boolean}} Verdict */

// Fewer samples than this are in flight on any busy stream.
const BACKLOG = 5000;
// The status line names this many other open incidents.
const OTHERS = 6;

/** @param {Model} model @param {Incident} incident */
const evidence = (model, incident) => findings(model, incident) || blameSentence(model, incident);

/** @param {Model} model @returns {Verdict} */
function warming({ stream }) {
  const { learned, needed } = stream.warm_up ?? { learned: 0, needed: 1 };
  const pace = stream.interval && !stream.silent && learned < needed ? stream.interval : 0;
  const left = pace ? `, about ${duration((needed - learned) * pace)} of readings` : "";
  return {
    tone: stream.silent ? "silent" : "warming",
    headline: `Learning what is normal: ${percent(learned / needed)}`,
    detail: `${heldUpBy(stream)}${left}. Scores and maps start after that.`,
  };
}

/** @param {Model} model @returns {Verdict} */
function ofStream(model) {
  const { stream } = model;
  const [incident] = model.ongoing;
  const tone = toneOf(stream, incident);
  if (tone === "error") {
    const detail = `${stream.error ?? "The model failed"}`.replace(
      /\.?$/,
      ". Relearn to start it again.",
    );
    return { tone, headline: "Scoring has stopped", detail };
  }
  const stopped = tone !== "alarm" && downtimeWords(model);
  if (stopped && (tone !== "silent" || underWay(stream)))
    return { tone, stopped: true, ...stopped };
  if (tone === "alarm" || tone === "standing") {
    const since = `Since ${when(model, incident.start, incident.id)} (${lasted(model, incident)}).`;
    const detail = `${kindWords(incident)}. ${since} ${evidence(model, incident)}`;
    if (tone === "alarm")
      return { tone, headline: `Alarm: look at ${guilty(incident)}`, detail, incident };
    const headline = `Standing ${incident.trend ? "drift" : "change"} in ${guilty(incident)}`;
    const advice = "It no longer alarms, and stays open until it recovers or is accepted.";
    return { tone, headline, detail: `${detail} ${advice}`, incident };
  }
  if (stream.state === "warming") return warming(model);
  if (tone === "silent") {
    const detail = `The last one arrived ${ago(stream.arrived)}. This is how things stood then.`;
    return { tone, headline: "Samples have stopped coming", detail };
  }
  const [last] = model.history.incidents.toSorted((a, b) => (b.end_seq ?? 0) - (a.end_seq ?? 0));
  const detail = last
    ? `No incident since ${when(model, last.end, last.end_seq ?? last.id)}. The last was on ${guilty(last)}.`
    : "Every channel is behaving as it usually does, and there has been no incident.";
  return { tone, headline: "All normal", detail };
}

/** @param {Model} model @param {NonNullable<Source["totals"]>} totals @returns {Verdict} */
function ofRecording(model, totals) {
  const { stream, history } = model;
  const [worst] = history.incidents.toSorted((a, b) => b.peak_score - a.peak_score);
  if (stream.warm_up) {
    const detail = `Scoring starts after ${count(stream.warm_up.needed, "sample")}. Try a smaller --baseline.`;
    return { tone: "warming", headline: "Too short to learn what is normal", detail };
  }
  if (!worst) {
    const detail = "After the baseline, every channel behaved as it usually does.";
    return { tone: "normal", headline: "No incident in this recording", detail };
  }
  const began = `From ${when(model, worst.start, worst.id)}, for ${lasted(model, worst)}.`;
  const which = totals.incidents > 1 ? "; the worst was on" : ", on";
  return {
    tone: "alarm",
    headline: `${count(totals.incidents, "incident")}${which} ${guilty(worst)}`,
    detail: `${kindWords(worst)}. ${began} ${evidence(model, worst)}`,
    incident: worst,
  };
}

/** @param {Model} model */
function notes(model) {
  const { stream, ongoing, history, source } = model;
  const failed = history.connection === "connected" && history.windowJob.error;
  return [
    stream.frozen && "Learning is frozen: samples are scored against the model as it was.",
    ongoing.some(({ standing }) => !standing) &&
      stream.silent &&
      `Samples have stopped coming. The last arrived ${ago(stream.arrived)}.`,
    stream.backlog > BACKLOG && `Catching up: ${count(stream.backlog, "sample")} not yet scored.`,
    failed && `The history could not be loaded. ${failed.message}`,
    !source.totals && plannedNote(model),
    ...stream.notes,
  ].filter((note) => typeof note === "string");
}

/** @param {Model} model */
function figures({ stream, source, history: { latest, head } }) {
  const always = [
    ["Channels", count(stream.channels.length)],
    ["Samples", count(head)],
  ];
  if (source.totals) return [["In alarm", percent(source.totals.outliers / head)], ...always];
  const now = latest?.seq === head ? latest.score : stream.score;
  return [["Score", score(now)], ...always, ["Last sample", ago(stream.arrived)]];
}

/** @param {Model} model @param {Verdict} verdict */
function actions(model, { tone, incident }) {
  const admin = model.source.may("admin");
  const show = () => incident && model.open(incident);
  return [
    incident && button("Show", show, "primary"),
    ...(incident ? incidentActions(model, incident) : []),
    admin && tone === "error" && button("Relearn", () => confirmRelearn(model), "primary"),
    admin && underWay(model.stream) && button("End maintenance", () => endMaintenance(model)),
    admin && model.stream.frozen && button("Unfreeze", () => model.change("POST", "/unfreeze")),
  ];
}

/** The other open incidents, each a way to it. @param {Model} model @param {Incident[]} incidents */
function alsoOpen(model, incidents) {
  if (!incidents.length) return [];
  const chips = incidents.slice(0, OTHERS).map((incident) => {
    const words = [guilty(incident), incident.trend && "drift", incident.standing && "standing"];
    const show = () => model.open(incident);
    return button(words.filter(Boolean).join(" · "), show, `chip ${incidentTone(incident)}`);
  });
  const rest = incidents.length - chips.length;
  const lead = model.source.totals ? "Open at the end:" : "Also open:";
  return [el("span", "muted", lead), ...chips, rest > 0 && el("span", "muted", `and ${rest} more`)];
}

/** @param {Model} model */
export function statusPanel(model) {
  const [badge, detail, buttons] = [el("span", "badge"), el("p"), el("div", "actions")];
  const headline = el("h2", { "aria-live": "polite" });
  const fault = el("p", "fault");
  const others = el("div", "others");
  const othersChanged = onChange();
  const progress = el("progress", { "aria-label": "Warm-up" });
  const [list, facts] = [el("ul", "notes"), el("dl", "figures")];
  const element = el(
    "section",
    { "aria-label": "Status" },
    badge,
    el("div", "verdict", headline, fault, detail, others, progress, list),
    buttons,
    facts,
    model.source.may("admin") && iconButton("settings", "Settings", () => showSettings(model)),
  );
  const [stateChanged, notesChanged] = [onChange(), onChange()];
  /** @type {HTMLElement[]} */
  let values = [];

  function render() {
    const { stream, source } = model;
    const verdict = source.totals ? ofRecording(model, source.totals) : ofStream(model);
    const { tone, incident } = verdict;
    const { stopped } = verdict;
    const controls = [stopped, !underWay(stream), isMuted(model, incident?.channels[0]?.name)];
    setText(headline, verdict.headline);
    setText(fault, incident ? faultWords(incident) : "");
    setText(detail, verdict.detail);
    stateChanged(
      [tone, incident?.id, incident?.acknowledged, incident?.label, stream.frozen, controls],
      () => {
        element.className = `card status ${stopped ? "stopped" : tone}`;
        fill(badge, icon(stopped ? "pause" : tone));
        fill(buttons, ...actions(model, verdict));
        document.title = `${tone === "alarm" && !source.totals ? "⚠ " : ""}${stream.name} · topostream`;
      },
    );
    const rest = model.ongoing.filter(({ id }) => id !== incident?.id);
    othersChanged(
      rest.map((each) => [each.id, each.standing, guilty(each), !each.trend]),
      () => fill(others, ...alsoOpen(model, rest)),
    );
    setHidden(progress, !stream.warm_up || tone === "error");
    if (stream.warm_up) progress.value = stream.warm_up.learned / stream.warm_up.needed;
    const said = notes(model);
    notesChanged(said, () => fill(list, ...said.map((note) => el("li", "", note))));
    const shown = figures(model);
    if (!values.length) {
      values = shown.map(() => el("dd"));
      fill(facts, ...shown.map(([name], i) => el("div", "", el("dt", "", name), values[i])));
    }
    shown.forEach(([, value], i) => setText(values[i], value));
  }
  return { element, render };
}

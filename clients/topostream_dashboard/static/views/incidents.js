// The list of incidents. The chosen one shows its channels, observed against expected.

import { MAX_INCIDENTS } from "../data/history.js";
import { button, el, fill, onChange, setHidden, setText, toast } from "../lib/dom.js";
import { count, percent, score } from "../lib/format.js";
import { reportButton } from "./download.js";
import { faultWords, showKnownFaults, showNaming } from "./faults.js";
import { kindWords } from "./kinds.js";
import { confirm } from "./settings.js";
import { similarButton } from "./similar.js";
import { isMuted, muteButton } from "./sensorsettings.js";
import { findings, incidentTone, lasted, readingPair, RESOLUTIONS, when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const PAGE = 30;

/** What this user can do about an incident. @param {Model} model @param {Incident} incident */
export function incidentActions(model, incident) {
  const { id, acknowledged, end_seq, label, resolution } = incident;
  const path = `/incidents/${id}`;
  async function acknowledge() {
    const changed = await model.change("PATCH", path, { acknowledged: true });
    if (changed) model.history.amendIncident(id, { acknowledged: true });
  }
  const accept = () =>
    confirm(
      "Accept as normal?",
      (end_seq == null
        ? "The incident closes, and the model learns the present state as a normal one. "
        : "The state that this incident was in will not alarm when it comes again. ") +
        "Do this after a change you meant, not for a fault.",
      "Accept",
      () => model.change("PATCH", path, { accepted: true }),
    );
  return [
    !acknowledged && model.source.may("write") && button("Acknowledge", acknowledge),
    model.source.may("write") && button(label ? "Rename" : "Name", () => showNaming(model, id)),
    resolution !== "accepted" &&
      model.source.may("admin") &&
      button(end_seq == null ? "Accept as normal" : "This was normal", accept),
    muteButton(model, incident),
  ];
}

/** What anyone can do with the chosen incident. @param {Model} model @param {Incident} incident */
const incidentLinks = (model, { id, end_seq }) => [
  similarButton(model, () => [id, end_seq ?? model.history.head]),
  reportButton(model, id),
];

/** @param {Model} model @param {Incident} incident */
function blameTable(model, incident) {
  const rows = incident.channels.map(({ name, share, observed, expected }) => {
    const cells = [percent(share), ...readingPair(model, name, observed, expected)];
    return el(
      "tr",
      "",
      el("th", { title: name }, name),
      ...cells.map((cell) => el("td", "", cell)),
    );
  });
  const head = ["Channel", "Blame", "Observed", "Expected"].map((name) => el("th", "", name));
  return el("table", "", el("thead", "", el("tr", "", ...head)), el("tbody", "", ...rows));
}

/** A row is kept and updated, so that a click is never lost to a redraw.
 * @param {Model} model @param {Incident} incident */
function incidentRow(model, incident) {
  const [name, time, chips] = [el("b"), el("small", "muted"), el("span", "chips")];
  const [fault, table, buttons] = [el("span", "fault"), el("div"), el("div", "actions")];
  const trend = el("span", "trend");
  const toggle = () =>
    model.view.incident === incident.id ? model.set({ incident: null }) : model.open(incident);
  const head = el(
    "button",
    { onclick: toggle, "data-key": incident.id },
    name,
    chips,
    trend,
    fault,
    time,
  );
  const element = el("li", "", head, table, buttons);
  const [contentChanged, stateChanged] = [onChange(), onChange()];
  let { zone } = model;

  /** @param {Incident} now */
  function update(now) {
    const [chosen, open] = [model.view.incident === now.id, now.end_seq == null];
    const muted = chosen && isMuted(model, now.channels[0]?.name);
    const same = now === incident && head.ariaExpanded === `${chosen}` && zone === model.zone;
    if (same && !open && !chosen) return;
    [incident, zone] = [now, model.zone];
    const resolution = now.resolution !== "recovered" && RESOLUTIONS[now.resolution ?? ""];
    const facts = [
      when(model, now.start, now.id),
      lasted(model, now),
      resolution,
      now.acknowledged && "Acknowledged",
    ];
    setText(time, facts.filter(Boolean).join(" · "));
    setText(fault, faultWords(now));
    setText(trend, [kindWords(now), findings(model, now)].filter(Boolean).join(". "));
    contentChanged([chosen, open, now.standing, now.peak_score, now.channels], () => {
      name.textContent = name.title = now.channels[0]?.name ?? "Unusual readings";
      const peak = el("span", { class: "chip", title: "Peak score" }, score(now.peak_score));
      const state = el("span", `chip ${incidentTone(now)}`, now.standing ? "Standing" : "Open");
      fill(chips, open && state, peak);
      fill(table, chosen && blameTable(model, now));
    });
    stateChanged(
      [chosen, open, now.standing, now.acknowledged, now.label, now.resolution, muted],
      () => {
        head.ariaExpanded = `${chosen}`;
        element.className = `${chosen ? "chosen" : ""} ${open ? `open ${incidentTone(now)}` : ""}`;
        fill(
          buttons,
          ...(chosen ? [...incidentActions(model, now), ...incidentLinks(model, now)] : []),
        );
      },
    );
  }
  return { element, update };
}

/** @param {Model} model @returns {Panel} */
export function incidentsPanel(model) {
  const { history, source } = model;
  /** @type {Map<number, ReturnType<typeof incidentRow>>} */
  let rows = new Map();
  let shown = PAGE;
  // An address that names an incident and no time means "take me there".
  let bare =
    model.view.incident != null && model.view.to == null && model.view.span === model.defaultSpan;
  const orders = [
    el("option", { value: "newest" }, "Newest first"),
    el("option", { value: "worst" }, "Worst first"),
  ];
  const order = el(
    "select",
    { "aria-label": "Order of incidents", onchange: () => model.changed(true) },
    ...orders,
  );
  order.value = source.totals ? "worst" : "newest";
  function showMore() {
    shown += PAGE;
    model.changed(true);
  }
  // A shared address may name an incident older than those kept here.
  const linked = model.job(async () => {
    if (model.view.incident == null || model.incident) return;
    history.addIncidents(await source.incidents(model.view.incident + 1, 1));
  }, 100);
  async function acknowledgeAll() {
    // One that opens meanwhile has not been seen.
    const body = { acknowledged: true, before: history.incidents[0].id + 1 };
    const answer = await model.change("PATCH", "/incidents", body);
    if (answer) toast(`Acknowledged ${count(answer.changed, "incident")}.`);
  }
  const all = button("Acknowledge all", acknowledgeAll, "link");
  const [list, tally, more] = [el("ul"), el("span", "muted"), button("Show more", showMore)];
  const empty = el("p", "empty", "No incidents.");
  const scroller = el("div", "scroller", list, empty, more);
  const element = el(
    "section",
    { class: "card incidents", "aria-label": "Incidents" },
    el("header", "card-head", el("div", "titled", el("h2", "", "Incidents"), tally), order),
    scroller,
    !source.totals &&
      el(
        "footer",
        "",
        button("Known faults", () => showKnownFaults(model), "link"),
        all,
      ),
  );
  const [listChanged, choiceChanged] = [onChange(), onChange()];

  function render() {
    const { incidents } = history;
    const sorted =
      order.value === "worst"
        ? incidents.toSorted((a, b) => b.peak_score - a.peak_score)
        : incidents.toSorted((a, b) => Number(b.end_seq == null) - Number(a.end_seq == null));
    setHidden(order, incidents.length < 2);
    const listed = sorted.filter(
      ({ id, end_seq }, i) => i < shown || end_seq == null || id === model.view.incident,
    );
    listChanged(
      listed.map(({ id }) => id),
      () => {
        rows = new Map(
          listed.map((found) => [found.id, rows.get(found.id) ?? incidentRow(model, found)]),
        );
        fill(list, ...[...rows.values()].map((row) => row.element));
      },
    );
    for (const incident of listed) rows.get(incident.id)?.update(incident);
    choiceChanged([model.view.incident, !model.incident], () => {
      const row = rows.get(model.view.incident ?? NaN)?.element;
      const hidden =
        row &&
        (row.offsetTop < scroller.scrollTop ||
          row.offsetTop + row.offsetHeight > scroller.scrollTop + scroller.clientHeight);
      if (hidden) scroller.scrollTop = row.offsetTop;
      if (!row) linked.request();
      else if (bare && model.incident) model.open(model.incident);
      bare &&= !row;
    });
    setHidden(empty, listed.length > 0);
    setHidden(more, incidents.length <= shown);
    const waiting = incidents.filter((found) => !found.acknowledged).length;
    setHidden(all, waiting < 2 || !source.may("write"));
    setText(
      tally,
      source.totals
        ? count(source.totals.incidents)
        : waiting
          ? `${count(waiting)}${incidents.length < MAX_INCIDENTS ? "" : "+"} not acknowledged`
          : "",
    );
  }
  return { element, render };
}

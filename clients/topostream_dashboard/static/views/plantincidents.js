// The incidents of every stream in one list. The address holds its filters.

import { ApiError, apiUrl, get, request } from "../data/api.js";
import { DriftUnits } from "../data/units.js";
import { readAddress, streamAddress, writeQuery } from "../lib/address.js";
import { button, el, fill, onChange, setText, toast } from "../lib/dom.js";
import { count, duration, score } from "../lib/format.js";
import { Job } from "../lib/job.js";
import { faultWords } from "./faults.js";
import { local } from "./fleetrow.js";
import { isShortcut } from "./help.js";
import { KINDS, kindWords } from "./kinds.js";
import { asPattern, choice, labelled } from "./sections.js";
import { given, timeFilter } from "./timefilter.js";
import { driftWords, incidentTone, RESOLUTIONS } from "./words.js";

/** @typedef {Incident & {stream: string}} Listed */

const PAGE = 50;
const REFRESH = 4000;
const COLUMNS = ["State", "Stream", "What happened", "Started", "Peak"];

/** @param {() => void} changed */
function filterForm(changed) {
  const { query } = readAddress();
  /** @param {string} name @param {string} placeholder */
  const search = (name, placeholder) =>
    el("input", { type: "search", name, placeholder, maxlength: 200, value: query.get(name) });
  /** @param {string} name @param {Record<string, string>} choices */
  const pick = (name, choices) => choice(name, { "": "Any", ...choices }, query.get(name));
  const controls = {
    Stream: search("match", "A name, or pump-*"),
    Channel: search("channel", "Any that is blamed"),
    Kind: pick("signal", KINDS),
    State: pick("open", { true: "Open", false: "Closed" }),
    Acknowledged: pick("acknowledged", { false: "Not yet", true: "Yes" }),
  };
  const times = timeFilter(query, "Any time");
  const values = () =>
    Object.fromEntries(Object.values(controls).map(({ name, value }) => [name, value.trim()]));
  function oninput() {
    writeQuery(new URLSearchParams(given({ ...values(), ...times.chosen() })));
    changed();
  }
  const element = el(
    "form",
    { class: "filters", role: "search", oninput },
    ...Object.entries(controls).map(([label, control]) => labelled(label, control)),
    ...times.elements,
  );
  function wanted() {
    const { match, channel, ...rest } = values();
    const blamed = !channel || channel.includes("*") ? channel : `*${channel}*`;
    return given({ ...rest, match: asPattern(match), channel: blamed, ...times.range() });
  }
  return { element, wanted, search: controls.Stream };
}

/** A row is kept and updated, so that a click is never lost to a redraw.
 * @param {Listed} first @param {boolean} mayWrite @param {() => void} refresh */
function incidentRow({ stream, id }, mayWrite, refresh) {
  const [state, started, peak] = ["state", "started", "peak"].map((kind) => el("span", kind));
  const [channel, words, seen] = [el("b"), el("span"), el("span", "seen muted")];
  const link = el(
    "a",
    { href: `${streamAddress(stream)}?incident=${id}`, "data-key": `${stream}/${id}` },
    state,
    el("b", { class: "name", title: stream }, stream),
    el("span", "what", channel, words),
    started,
    peak,
  );
  const [stateChanged, seenChanged] = [onChange(), onChange()];
  async function acknowledge() {
    link.focus();
    const url = apiUrl(`streams/${stream}/incidents/${id}`);
    await request("PATCH", url, { acknowledged: true }).catch((error) => toast(error.message));
    refresh();
  }

  /** @param {Listed} incident @param {string} unit the drifting channel's */
  function update(incident, unit) {
    const { start, end, end_seq, standing, trend, acknowledged, resolution } = incident;
    const open = end_seq == null;
    const name = incident.channels[0]?.name ?? "Unusual readings";
    stateChanged([open, standing], () => {
      const label = open ? (standing ? "Standing" : "Open") : "Closed";
      fill(state, el("span", `chip ${open ? incidentTone(incident) : ""}`, label));
    });
    const subject = trend?.channel === name ? "It" : trend?.channel;
    const facts = [
      kindWords(incident),
      trend && `${subject} ${driftWords(incident, local, unit)}`,
      faultWords(incident),
      resolution !== "recovered" && RESOLUTIONS[resolution ?? ""],
    ];
    setText(channel, name);
    setText(words, facts.filter(Boolean).join(" · "));
    // The last sample's interval counts too, as on the stream's page.
    const steps = (incident.end_seq ?? NaN) - incident.id;
    const lasted = (((end ?? NaN) - (start ?? NaN)) * (steps + 1)) / steps;
    setText(
      started,
      local.moment(start) + (steps > 0 && lasted > 0 ? ` · ${duration(lasted)}` : ""),
    );
    setText(peak, score(incident.peak_score));
    seenChanged(acknowledged, () =>
      fill(seen, acknowledged ? "Acknowledged" : mayWrite && button("Acknowledge", acknowledge)),
    );
  }
  return { element: el("li", "", link, seen), update };
}

/** @param {Record<string, string>} wanted @param {number} most */
async function load(wanted, most) {
  /** @type {Listed[]} */
  const incidents = [];
  let before = null;
  do {
    const limit = Math.min(most - incidents.length, 1000);
    const page = await get("incidents", { ...wanted, before, limit });
    incidents.push(...page.incidents);
    before = page.next;
  } while (before && incidents.length < most);
  return { incidents, more: !!before };
}

/** @param {import("./shell.js").Shell} shell @param {Role} role @returns {Page} */
export function incidentsPage(shell, role) {
  /** @type {Map<string, ReturnType<typeof incidentRow>>} */
  let rows = new Map();
  const units = new DriftUnits();
  let [shown, closed, due] = [PAGE, false, 0];
  const filters = filterForm(() => {
    shown = PAGE;
    job.request();
  });
  const list = el("ul", "plant-incidents");
  const tally = el("span", { class: "muted", role: "status" }, "Loading…");
  const more = button("Show more", () => {
    shown += 2 * PAGE;
    job.request();
  });
  more.hidden = true;

  /** @param {Listed[]} incidents */
  function render(incidents) {
    const kept = rows;
    rows = new Map();
    for (const incident of incidents) {
      const { stream, id } = incident;
      const key = `${stream}/${id}`;
      const row = kept.get(key) ?? incidentRow(incident, role !== "read", () => job.request());
      row.update(incident, units.of(stream, incident));
      rows.set(key, row);
    }
    fill(list, ...[...rows.values()].map((row) => row.element));
  }

  const job = new Job(async () => {
    const [began, wanted] = [performance.now(), filters.wanted()];
    const found = await load(wanted, shown).catch((error) => {
      if (closed || !(error instanceof ApiError)) throw error;
      if (error.status === 422) return setText(tally, error.message);
      shell.setConnection("lost");
      throw error;
    });
    // A search that has to read every incident is repeated less often.
    due = began + 10 * (performance.now() - began);
    if (closed || !found) return;
    await units.learn(found.incidents.filter(({ trend }) => trend).map(({ stream }) => stream));
    if (closed) return;
    shell.setConnection("connected");
    render(found.incidents);
    const { length } = found.incidents;
    const none = Object.keys(wanted).length ? "No incident matches." : "No incidents so far.";
    setText(
      tally,
      length ? `${found.more ? "The newest " : ""}${count(length, "incident")}` : none,
    );
    more.hidden = !found.more;
  }, 200);

  const timer = setInterval(
    () => document.hidden || performance.now() < due || job.request(),
    REFRESH,
  );
  const pressed = (/** @type {KeyboardEvent} */ event) => {
    if (event.key !== "/" || !isShortcut(event)) return;
    event.preventDefault();
    filters.search.focus();
  };
  addEventListener("keydown", pressed);
  job.request();
  document.title = "Incidents · topostream";
  const title = [el("h1", "", "Incidents"), el("small", "muted", `Times in ${local.name}`)];
  const heading = COLUMNS.map((name) => el("span", "", name));
  return {
    element: el(
      "section",
      "card",
      el("header", "card-head", el("div", "titled", ...title)),
      filters.element,
      el("div", { class: "plant-heading", "aria-hidden": "true" }, ...heading),
      list,
      el("footer", "card-foot", tally, more),
    ),
    close() {
      closed = true;
      job.stop();
      clearInterval(timer);
      removeEventListener("keydown", pressed);
    },
  };
}

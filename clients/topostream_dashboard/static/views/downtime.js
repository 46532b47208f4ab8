// When the machine is off or in maintenance: what the page says of it, and the dialog that sets it.

import { button, el, fill, setText, showDialog, toast } from "../lib/dom.js";
import { isTime } from "../lib/zone.js";
import { field } from "./settings.js";
import { saveSettings } from "./sensorsettings.js";

/** @typedef {import("../data/model.js").Model} Model */

const LISTED = 20;
// The status line tells of maintenance that begins within this many seconds.
const SOON = 86400;

/** The present in the stream's own time, as the service has it. @param {Stream} stream */
function present({ t, arrived, interval }) {
  const now = Date.now() / 1000;
  if (t == null || arrived == null) return now;
  const live = Math.abs(arrived - t) <= Math.max(60, 3 * (interval ?? 0));
  return t + 0.001 + (live ? Math.max(now - arrived, 0) : 0);
}

/** The windows that have yet to end, the earliest first. @param {Stream} stream */
function windowsAhead(stream) {
  const now = present(stream);
  return (stream.settings.maintenance ?? [])
    .filter(({ to }) => to > now)
    .map((window) => ({ ...window, begun: window.from <= now, soon: window.from < now + SOON }))
    .sort((a, b) => a.from - b.from);
}

/** The window that is under way, if any. @param {Stream} stream */
export const underWay = (stream) => windowsAhead(stream).findLast(({ begun }) => begun);

/** @param {Model} model @param {MaintenanceWindow} window */
const span = ({ zone }, { from, to }) => `${zone.moment(from)} – ${zone.moment(to)}`;

/** What the status line says while the machine is not watched; null while it is.
 * @param {Model} model */
export function downtimeWords(model) {
  const { downtime, settings } = model.stream;
  const window = underWay(model.stream);
  const unwatched = "Samples are stored, but raise no alarm and are not learned.";
  if (window) {
    const headline = window.note ? `In maintenance: ${window.note}` : "In maintenance";
    return { headline, detail: `Until ${model.zone.moment(window.to)}. ${unwatched}` };
  }
  if (downtime === "maintenance")
    return { headline: "Maintenance is over", detail: "Watching starts with the next sample." };
  if (downtime !== "off" || !settings.off_when) return null;
  const { channel, below, above } = settings.off_when;
  const side = below == null ? `above ${above}` : `below ${below}`;
  return { headline: "The machine is off", detail: `${channel} is ${side}. ${unwatched}` };
}

/** A note on the next maintenance, if it is near. @param {Model} model */
export function plannedNote(model) {
  const next = windowsAhead(model.stream).find(({ begun, soon }) => soon && !begun);
  return (
    next && `Maintenance is planned: ${span(model, next)}${next.note ? `, ${next.note}` : ""}.`
  );
}

/** @param {Model} model */
export const endMaintenance = (model) =>
  saveSettings(model, "POST", "/maintenance/end").catch((error) => toast(error.message));

/** @typedef {(method: string, path: string, body?: object) => Promise<boolean>} Save */

/** A form that is sent without leaving the page.
 * @param {string} label @param {() => void} send @param {...import("../lib/dom.js").Child} children */
function form(label, send, ...children) {
  const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), send());
  return el("form", { "aria-label": label, onsubmit }, ...children);
}

/** @param {Model} model @param {Save} save @param {() => void} saved */
function offForm({ stream: { channels, settings } }, save, saved) {
  const rule = settings.off_when;
  const names = [...new Set([...(rule ? [rule.channel] : []), ...channels])];
  const options = names.map((name) => new Option(name, name));
  const channel = el("select", { onchange: refresh }, new Option("Never", ""), ...options);
  const side = el("select", "", new Option("below", "below"), new Option("above", "above"));
  const value = el("input", { type: "number", step: "any", required: true });
  channel.value = rule?.channel ?? "";
  side.value = rule?.above == null ? "below" : "above";
  value.value = `${rule?.below ?? rule?.above ?? ""}`;
  function refresh() {
    side.disabled = value.disabled = !channel.value;
  }
  async function send() {
    const wanted = { channel: channel.value, [side.value]: value.valueAsNumber };
    if (await save("PATCH", "", { off_when: channel.value ? wanted : null })) saved();
  }
  refresh();
  return form(
    "Off rule",
    send,
    el(
      "div",
      "rule",
      el("label", "field", "Off when", channel),
      el("label", "field", "Reads", side),
      el("label", "field", "Value", value),
    ),
    el("small", "muted", "Choose a value just outside its running range, to cover the run-down."),
    el("div", "actions", el("button", "", "Save rule")),
  );
}

/** @param {Model} model @param {Save} save @param {() => void} begun */
function maintenanceForm({ zone }, save, begun) {
  const start = el("input", { type: "datetime-local", max: "9999-12-31T00:00", oninput: rename });
  const duration = el("input", { value: "2h", required: true });
  const note = el("input", { maxlength: 500, placeholder: "Such as: new seal" });
  const go = el("button", "primary");
  function rename() {
    setText(go, start.value ? "Schedule" : "Start maintenance");
  }
  async function send() {
    const from = start.value ? zone.instant(start.valueAsNumber / 1000) : null;
    const body = { from, duration: duration.value.trim(), note: note.value.trim() || null };
    if ((await save("POST", "/maintenance", body)) && !isTime(from)) begun();
  }
  rename();
  return form(
    "Maintenance",
    send,
    el(
      "div",
      "pair",
      field("Maintenance from", start, `In ${zone.name}. Leave it empty to start now.`),
      field("For", duration, "Such as 30m, 8h or 3d."),
    ),
    el("label", "field", "Note", note),
    el("div", "actions", go),
  );
}

/** @param {Model} model */
export function showDowntime(model) {
  const list = el("ul", { class: "known", "aria-label": "Planned maintenance" });
  const problem = el("p", { class: "problem", role: "alert" });

  /** @type {Save} */
  async function save(method, path, body) {
    try {
      await saveSettings(model, method, path, body);
    } catch (error) {
      setText(problem, /** @type {Error} */ (error).message);
      return false;
    }
    setText(problem, "");
    showWindows();
    return true;
  }
  /** @param {MaintenanceWindow} gone */
  function cancel(gone) {
    const others = (model.stream.settings.maintenance ?? []).filter(
      ({ from, to, note }) => from !== gone.from || to !== gone.to || note !== gone.note,
    );
    save("PATCH", "", { maintenance: others });
  }
  function showWindows() {
    const rows = windowsAhead(model.stream)
      .slice(0, LISTED)
      .map((window) =>
        el(
          "li",
          "",
          el("div", "", el("b", "", span(model, window)), el("small", "muted", window.note)),
          window.begun
            ? button("End now", () => save("POST", "/maintenance/end"))
            : button("Cancel", () => cancel(window)),
        ),
      );
    fill(list, ...rows);
    list.hidden = !rows.length;
  }

  showWindows();
  const dialog = showDialog(
    "Off and maintenance",
    el(
      "p",
      "muted",
      "A stop and the restart after it raise no alarm, and are not learned as normal.",
    ),
    offForm(model, save, () => (dialog.close(), toast("Saved."))),
    maintenanceForm(model, save, () => dialog.close()),
    problem,
    list,
  );
  dialog.element.classList.add("downtime");
}

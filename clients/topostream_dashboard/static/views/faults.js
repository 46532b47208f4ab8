// Naming an incident, and the faults that a stream knows by name.

import { button, el, fill, setText, showDialog, toast } from "../lib/dom.js";
import { count, percent } from "../lib/format.js";
import { confirm } from "./settings.js";
import { when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

/** An incident's name, or else the fault it looks like; "" if neither. @param {Incident} incident */
export function faultWords({ label, looks_like }) {
  if (label) return `Named “${label}”`;
  return looks_like ? `Looks like “${looks_like.label}” (${percent(looks_like.confidence)})` : "";
}

/** @param {Model} model @returns {Promise<KnownFault[]>} */
const knownFaults = async (model) => (await model.change("GET", "/faults"))?.faults ?? [];

/** @param {Model} model @param {number} id */
export function showNaming(model, id) {
  const incident = model.history.incidents.find((each) => each.id === id);
  const input = el("input", {
    value: incident?.label ?? incident?.looks_like?.label,
    required: true,
    maxlength: 200,
    autocomplete: "off",
    placeholder: "Such as: worn bearing",
  });
  const used = el("div", { class: "actions used", role: "group", "aria-label": "Names in use" });
  const problem = el("p", { class: "problem", role: "alert" });

  /** @param {string | null} label */
  async function save(label) {
    try {
      const changed = await model.source.change("PATCH", `/incidents/${id}`, { label });
      model.history.amendIncident(id, { label: changed.label, looks_like: changed.looks_like });
      dialog.close();
    } catch (error) {
      setText(problem, /** @type {Error} */ (error).message);
    }
  }
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    save(input.value);
  }
  /** @param {KnownFault} fault */
  function offer({ label }) {
    const onclick = () => {
      input.value = label;
      input.focus();
    };
    return el("button", { type: "button", class: "chip", title: label, onclick }, label);
  }

  const hint = "Later incidents like this one will say so, here and in alerts.";
  const buttons = el(
    "div",
    "actions",
    incident?.label && button("Remove name", () => save(null)),
    button("Cancel", () => dialog.close()),
    el("button", "primary", "Save"),
  );
  const field = el("label", "field", "Name of the fault", input);
  const dialog = showDialog(
    "Name this incident",
    el("form", { onsubmit: submit }, el("p", "muted", hint), field, used, problem, buttons),
  );
  input.select();
  input.focus();
  knownFaults(model).then((faults) => fill(used, ...faults.map(offer)));
}

/** @param {Model} model */
export async function showKnownFaults(model) {
  /** @param {string} label */
  async function forget(label) {
    const left = await model.change("DELETE", `/faults?${new URLSearchParams({ label })}`);
    if (!left) return;
    show(left.faults);
    toast(`Forgot “${label}”.`);
  }
  /** @param {KnownFault} fault */
  function row({ label, examples }) {
    const [{ start, id, channels }] = examples;
    const latest = `last ${when(model, start, id)}`;
    const facts = [count(examples.length, "example"), channels[0], latest].filter(Boolean);
    const ask = () =>
      confirm(
        "Forget this fault?",
        `No incident will be named “${label}” any more, and later ones will not look like it.`,
        "Forget",
        () => forget(label),
      );
    const words = el("div", "", el("b", "", label), el("small", "muted", facts.join(" · ")));
    return el("li", "", words, model.source.may("admin") && button("Forget", ask));
  }
  /** @param {KnownFault[]} faults */
  function show(faults) {
    const none = "None yet. Choose an incident and name it: one example of a fault is enough.";
    fill(list, ...faults.map(row), !faults.length && el("li", "muted", none));
  }

  const list = el("ul", "known");
  const answer = await model.change("GET", "/faults");
  if (!answer) return;
  show(answer.faults);
  showDialog("Known faults", list);
}

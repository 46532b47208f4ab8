// The models that a stream has had, and the way back to one.

import { el, showDialog, toast } from "../lib/dom.js";
import { count } from "../lib/format.js";

/** @typedef {import("../data/model.js").Model} Model */

/** @param {ModelVersion} version */
function origin({ reason, samples, source }) {
  /** @type {Record<string, string>} */
  const words = {
    first: "The first model",
    relearn: "Relearned",
    settings: "Relearned after a change of settings",
    channels: "Relearned after its channels went",
    ranges: `Learned from ${count(samples ?? 0, "healthy sample")}`,
    restore: `Model ${source}, restored`,
  };
  return words[reason] ?? reason;
}

/** @param {Model} model */
export async function showModels(model) {
  /** @type {ModelVersion[] | undefined} */
  const versions = (await model.change("GET", "/models"))?.models;
  if (!versions) return;

  /** @param {number} id */
  async function restore(id) {
    dialog.close();
    if (await model.change("POST", `/models/${id}/restore`)) toast(`Model ${id} is in use again.`);
  }

  /** @param {ModelVersion} version @param {number} at */
  function row(version, at) {
    const { id, t } = version;
    const attributes = { "aria-label": `Restore model ${id}`, onclick: () => restore(id) };
    return el(
      "li",
      "setting",
      el(
        "div",
        "field",
        `${id}. ${origin(version)}`,
        el("small", "muted", `From ${model.zone.moment(t)}`),
      ),
      at ? el("button", attributes, "Restore") : el("span", "chip normal", "In use"),
    );
  }
  const about =
    "A relearn keeps the model it replaces. Restoring one keeps the present model here too, " +
    "and ends the open incidents. Settings and named faults stay.";
  const dialog = showDialog(
    "Models",
    el("p", "muted", about),
    el("ul", "models", ...versions.map(row)),
  );
}

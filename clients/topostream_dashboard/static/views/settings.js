// The dialogs that change a stream.

import { button, el, setText, showDialog, toast } from "../lib/dom.js";
import { showDowntime } from "./downtime.js";

/** @typedef {import("../data/model.js").Model} Model */

/** @param {string} title @param {string} consequence @param {string} verb @param {() => void} act */
export function confirm(title, consequence, verb, act) {
  const go = () => {
    dialog.close();
    act();
  };
  const buttons = el(
    "div",
    "actions",
    button("Cancel", () => dialog.close()),
    button(verb, go, "primary"),
  );
  const dialog = showDialog(title, el("p", "muted", consequence), buttons);
}

/** @param {Model} model */
export function confirmRelearn(model) {
  confirm(
    "Relearn from now?",
    "The next samples are taken as normal, and there are no scores until they have been learned. " +
      "History and past incidents are kept, and the present model stays under Models. " +
      "To learn from stored history with no pause, use Tune, under the timeline.",
    "Relearn",
    () => model.change("POST", "/relearn"),
  );
}

/** @param {string} name @param {HTMLElement} control @param {string} hint */
export const field = (name, control, hint) =>
  el("div", "field", el("label", "field", name, control), el("small", "muted", hint));

/** The settings that turn the residual map on or off. A list of maps does not follow the period.
 * @param {Settings} settings @param {string} by @param {boolean} periodic */
function noiseChanges(settings, by, periodic) {
  const maps = settings.maps.filter((name) => name !== "residual" && (periodic || name !== "cmds"));
  if (periodic && !settings.period) maps.push("cmds");
  return by ? { maps: [...maps, "residual"], residual: { by } } : { maps };
}

/** @param {Model} model @param {() => void} saved */
function settingsForm(model, saved) {
  const { settings } = model.stream;
  const threshold = el("input", {
    type: "number",
    min: 0,
    max: 1,
    step: "any",
    required: true,
    value: settings.threshold,
  });
  const acceptAfter = el("input", { value: settings.accept_after, placeholder: "never" });
  const period = el("input", { value: settings.period, placeholder: "none" });
  const timezone = el("input", { value: settings.timezone, required: true, list: "zones" });
  const zones = Intl.supportedValuesOf("timeZone").map((value) => el("option", { value }));
  const watched = settings.maps.includes("residual") ? settings.residual.by : "";
  const noise = el(
    "select",
    "",
    el("option", { value: "" }, "None"),
    el("option", { value: "window" }, "Changes over time"),
    el("option", { value: "channel" }, "The odd one among like sensors"),
  );
  noise.value = watched;
  const problem = el("p", { class: "problem", role: "alert" });

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    const changes = {
      threshold: threshold.valueAsNumber,
      accept_after: acceptAfter.value.trim() || null,
      period: period.value.trim() || null,
      timezone: timezone.value.trim(),
      ...(noise.value !== watched && noiseChanges(settings, noise.value, !!period.value.trim())),
    };
    try {
      const stream = await model.source.change("PATCH", "", changes);
      model.history.receive({ type: "status", stream });
      saved();
      toast(
        stream.restarted.length
          ? `Saved. Starting again: ${stream.restarted.join(", ")}.`
          : "Saved.",
      );
    } catch (error) {
      setText(problem, /** @type {Error} */ (error).message);
    }
  }

  return el(
    "form",
    { onsubmit: submit },
    field(
      "Alarm line",
      threshold,
      "A score above it is an outlier. Raise it for fewer alarms; the model is kept.",
    ),
    field(
      "Accept after",
      acceptAfter,
      "An incident that lasts this long is taken as normal: 12h, 3d, or a count of samples.",
    ),
    field(
      "Period",
      period,
      "How often the machine repeats: 1d, 8h, a count of samples, or auto. It adds the map of cycles.",
    ),
    field("Time zone", timezone, "For the times on this page, and for the period."),
    field("Map of noise", noise, "It shows changes that leave every level as it was."),
    el("datalist", { id: "zones" }, ...zones),
    problem,
    el("div", "actions", el("button", "primary", "Save")),
  );
}

/** @param {Model} model */
export function showSettings(model) {
  /** @param {string} about @param {string} verb @param {() => void} act */
  const command = (about, verb, act) =>
    el(
      "div",
      "setting",
      el("small", "muted", about),
      button(verb, () => (dialog.close(), act())),
    );
  const dialog = showDialog(
    "Settings",
    settingsForm(model, () => dialog.close()),
    command("Say when the machine is off, and start or plan maintenance.", "Downtime", () =>
      showDowntime(model),
    ),
    model.stream.frozen
      ? command("Learning is frozen. Let the model follow slow change again.", "Unfreeze", () =>
          model.change("POST", "/unfreeze"),
        )
      : command(
          "Keep alarming, but stop following slow change: to hold on to a reference.",
          "Freeze",
          () => model.change("POST", "/freeze"),
        ),
    command("Warm up again on the next samples: after a repair or a refit.", "Relearn", () =>
      confirmRelearn(model),
    ),
  );
}

// The dialogs that change a stream.

import { button, el, setText, showDialog, toast } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { showDowntime } from "./downtime.js";
import { mapSubject } from "./mapnames.js";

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

/** The maps to have, as a list does not follow the period by itself.
 * @param {Settings} settings @param {string} by what the map of noise shows; "" for no such map
 * @param {boolean} periodic */
function mapChanges(settings, by, periodic) {
  const maps = settings.maps.filter(
    (name) => (by || name !== "residual") && (periodic || name !== "cmds"),
  );
  if (periodic && !settings.period) maps.push("cmds");
  if (by && !maps.includes("residual")) maps.push("residual");
  return by ? { maps, residual: { by } } : { maps };
}

/** How many cycles these changes would drop: they are cut by the period, in the time zone.
 * @param {Model} model @param {{period: string | null, timezone: string}} changes */
async function cyclesLost(model, { period, timezone }) {
  const { settings } = model.stream;
  const same = `${period}` === `${settings.period}` && timezone === settings.timezone;
  if (same || !settings.maps.includes("cmds")) return 0;
  return (await model.source.cycles())?.cycles.length ?? 0;
}

/** @param {string[]} restarted as the service names them */
function savedWords(restarted) {
  const named = restarted.map((name) =>
    name === "warm-up" ? "the warm-up" : `the map of ${mapSubject(name)}`,
  );
  return named.length ? `Saved. Starting again: ${named.join(", ")}.` : "Saved.";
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
      ...mapChanges(settings, noise.value, !!period.value.trim()),
    };
    const lost = await cyclesLost(model, changes).catch(() => NaN);
    if (lost === 0) return save(changes);
    const after = changes.period ? "start again from the latest 1,000 samples" : "be removed";
    confirm(
      `Drop ${lost ? `the ${count(lost, "cycle")}` : "the cycles"} kept so far?`,
      `With another period or time zone, the map of cycles will ${after}. ` +
        "Readings, scores and incidents are kept.",
      "Drop and save",
      () => save(changes),
    );
  }

  /** @param {object} changes */
  async function save(changes) {
    try {
      const stream = await model.source.change("PATCH", "", changes);
      model.history.receive({ type: "status", stream });
      saved();
      toast(savedWords(stream.restarted));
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

// What the operator says of one sensor: its settings, muting it, and the advice on its health.

import { button, el, fill, onChange, setText, showDialog, toast } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { field } from "./settings.js";
import { reading } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const UNDO_TIME = 20000;
// The health list shows this many channels until it is opened out.
const LISTED = 5;
const SUGGESTED = 2000;

/** @type {Record<string, string>} */
export const GRADES = {
  flat: "Flat",
  mostly_missing: "Mostly missing",
  placeholder: "Placeholder values",
  stuck: "Stuck",
  counter: "A counter",
  duplicate: "A duplicate",
  noisy: "Behind most incidents",
};
const CHOICES = {
  role: {
    watch: "Watch it",
    context: "Context only: it never alarms",
    ignore: "Ignore it: only store it",
  },
  direction: { both: "Above and below", above: "Only above", below: "Only below" },
  kind: { auto: "Find out", gauge: "A gauge", counter: "A counter", angle: "An angle" },
};

/** Change a stream's settings, and show them at once. It throws if they are refused.
 * @param {Model} model @param {string} method @param {string} path @param {object} [body] */
export async function saveSettings(model, method, path, body) {
  model.history.receive({ type: "status", stream: await model.source.change(method, path, body) });
}

/** @param {Model} model @param {string} name @param {ChannelInfo} keys */
const saveChannel = (model, name, keys) =>
  saveSettings(model, "PATCH", "", { channel_info: { [name]: keys } });

/** A channel's or a pattern's own entry. @param {Model} model @param {string} name */
function entry({ stream: { settings } }, name) {
  return Object.hasOwn(settings.channel_info, name) ? settings.channel_info[name] : {};
}

/** Apply `keys`, and offer to put back what they replace.
 * @param {Model} model @param {string} name @param {ChannelInfo} keys @param {string} done */
async function applyWithUndo(model, name, keys, done) {
  const before = /** @type {Record<string, unknown>} */ (entry(model, name));
  const undone = Object.fromEntries(Object.keys(keys).map((key) => [key, before[key] ?? null]));
  /** @param {ChannelInfo} change */
  const save = (change) =>
    saveChannel(model, name, change).then(
      () => true,
      (error) => toast(error.message),
    );
  if (!(await save(keys))) return;
  const undo = button("Undo", async () => {
    if (await save(undone)) toast(`${name} has its earlier settings again.`);
  });
  const note = el("div", { class: "toast undo", role: "alert" }, el("span", "", done), undo);
  document.querySelector(".toast")?.remove();
  document.body.append(note);
  // The button that was pressed is gone, so the keyboard goes on from here.
  undo.focus({ preventScroll: true });
  setTimeout(() => note.remove(), UNDO_TIME);
}

/** The button that stops the alarms of an incident's first channel.
 * @param {Model} model @param {Incident} incident */
export function muteButton(model, { channels: [blame] }) {
  if (!blame || !model.source.may("admin") || isMuted(model, blame.name)) return null;
  const { name } = blame;
  const others = model.stream.channels.some((each) => each !== name && !isMuted(model, each));
  // A model needs at least one channel.
  const role = others ? "ignore" : "context";
  const mute = () => applyWithUndo(model, name, { role }, `${name} is muted.`);
  const made = button("Mute this sensor", mute);
  made.title = `${name} raises no more alarms`;
  return made;
}

/** @param {Model} model @param {string | undefined} name */
export const isMuted = (model, name) =>
  name != null && (model.info(name).role ?? "watch") !== "watch";

/** @param {Record<string, string>} choices */
const select = (choices) =>
  el(
    "select",
    "",
    ...Object.entries(choices).map(([value, text]) => el("option", { value }, text)),
  );

/** @param {string} text @returns {number[]} */
function numbers(text) {
  const words = text.replaceAll("−", "-").split(/[\s,;]+/);
  const values = words.filter(Boolean).map(Number);
  if (!values.every(Number.isFinite)) throw new Error("Missing values must be numbers.");
  return values;
}

/** The dialog for one channel, or for a pattern. @param {Model} model @param {string} first */
export function showSensor(model, first) {
  const name = el("input", { value: first, required: true, list: "sensors", oninput: load });
  const amount = (/** @type {object} */ more = {}) =>
    el("input", { type: "number", step: "any", placeholder: "none", ...more });
  const controls = {
    role: select(CHOICES.role),
    direction: select(CHOICES.direction),
    tolerance: amount({ min: 0 }),
    missing: el("input", { placeholder: "none" }),
    kind: select(CHOICES.kind),
    min: amount(),
    max: amount(),
  };
  const keys = /** @type {(keyof typeof controls)[]} */ (Object.keys(controls));
  const [about, problem] = [el("small", "muted"), el("p", { class: "problem", role: "alert" })];
  /** @type {Record<string, string>} */
  let loaded = {};

  function load() {
    const pattern = name.value.includes("*");
    const info = pattern ? entry(model, name.value) : model.info(name.value);
    for (const key of keys) {
      const control = controls[key];
      control.value = [info[key] ?? []].flat().join(", ");
      if (control instanceof HTMLSelectElement && !control.value) control.selectedIndex = 0;
    }
    loaded = Object.fromEntries(keys.map((key) => [key, controls[key].value]));
    const { health, channels } = model.stream;
    if (pattern) setText(about, "A pattern: * stands for any text. A channel's own settings win.");
    else if (!channels.includes(name.value)) setText(about, "No channel has this name so far.");
    else if (Object.hasOwn(health, name.value)) setText(about, health[name.value].reason);
    else setText(about, "Its health is fine. For many sensors, use a pattern such as outdoor.*");
  }

  /** @param {keyof typeof controls} key */
  function valueOf(key) {
    const { value } = controls[key];
    if (key === "missing") return numbers(value);
    if (controls[key] instanceof HTMLSelectElement) return value;
    // No tolerance must also win over a pattern's.
    return value ? Number(value) : key === "tolerance" ? 0 : null;
  }

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    try {
      const changed = keys.filter((key) => controls[key].value !== loaded[key]);
      const changes = Object.fromEntries(changed.map((key) => [key, valueOf(key)]));
      if (changed.length) await saveChannel(model, name.value, changes);
      dialog.close();
      toast("Saved.");
    } catch (error) {
      setText(problem, /** @type {Error} */ (error).message);
    }
  }

  const { channels, settings } = model.stream;
  const patterns = Object.keys(settings.channel_info).filter((each) => each.includes("*"));
  const known = [...patterns, ...channels].slice(0, SUGGESTED);
  const pair = (/** @type {HTMLElement[]} */ ...fields) => el("div", "pair", ...fields);
  const form = el(
    "form",
    { onsubmit: submit },
    el("div", "field", el("label", "field", "Sensor", name), about),
    el("datalist", { id: "sensors" }, ...known.map((value) => el("option", { value }))),
    field("Role", controls.role, "Context, such as the weather, helps to predict the others."),
    pair(
      field("Alarm", controls.direction, "Compared with what is expected."),
      field("Tolerance", controls.tolerance, "Less than this is no alarm."),
    ),
    pair(
      field("Missing values", controls.missing, "Such as -127, 9999"),
      field("Kind", controls.kind, "A counter is judged by its rate."),
    ),
    pair(
      field("Lowest allowed", controls.min, "Below it, an alarm at once."),
      field("Highest allowed", controls.max, "Above it, an alarm at once."),
    ),
    problem,
    el("div", "actions", el("button", "primary", "Save")),
  );
  load();
  const dialog = showDialog("Sensor settings", form);
}

/** @param {Model} model @param {string} name @param {ChannelInfo} setting */
function remedy(model, name, { role, kind, missing, tolerance }) {
  if (missing) return `Treat ${missing.at(-1)} as missing`;
  if (tolerance) return `Tolerate ${reading(model, name, tolerance)}`;
  if (kind) return `Treat as a ${kind}`;
  return role === "context" ? "Use as context" : "Ignore it";
}

/** The channels that are not fine, each with its remedy. @param {Model} model */
export function healthList(model) {
  const element = el("ul", { class: "health", "aria-label": "Sensor health" });
  const changed = onChange();
  let most = LISTED;

  /** @param {[string, ChannelHealth]} graded */
  function row([name, { grade, reason, setting }]) {
    const verb = remedy(model, name, setting);
    const apply = button(verb, () => applyWithUndo(model, name, setting, `Saved for ${name}.`));
    apply.dataset.key = `remedy ${name}`;
    apply.ariaLabel = `${name}: ${verb}`;
    return el(
      "li",
      "",
      el("b", { title: name }, name),
      el("span", "chip silent", GRADES[grade] ?? grade),
      el("span", "muted reason", reason),
      model.source.may("admin") && apply,
    );
  }
  function showAll() {
    most = Infinity;
    render();
  }
  function render() {
    const graded = Object.entries(model.stream.health);
    const shown = graded.slice(0, most);
    const rest = graded.length - shown.length;
    changed([shown, rest], () => {
      const more = rest > 0 && el("li", "", button(`Show ${count(rest)} more`, showAll, "link"));
      fill(element, ...shown.map(row), more);
    });
  }
  return { element, render };
}

// Under the timeline: try healthy ranges and other settings on stored history, then apply them.

import { tuningOf } from "../data/tuning.js";
import { button, el, onChange, setHidden, setText } from "../lib/dom.js";
import { count, percent } from "../lib/format.js";
import { backtestList } from "./backtest.js";
import { healthyRanges } from "./healthy.js";
import { showModels } from "./models.js";

/** @typedef {import("../data/model.js").Model} Model */

// The scorer ends an incident after this many samples without an outlier.
const QUIET = 20;

/** About how many incidents these scores make at a threshold.
 * @param {Point[]} points @param {number} threshold */
function alarms(points, threshold) {
  let [found, last, calm] = [0, -Infinity, true];
  for (const { seq, score } of points) {
    const above = (score ?? 0) > threshold;
    if (above && calm && seq - last > QUIET) found++;
    if (above) last = seq;
    calm = !above;
  }
  return found;
}

/** @param {Model} model */
function lineField(model) {
  const tuning = tuningOf(model);
  const slider = el("input", {
    type: "range",
    min: 0.01,
    max: 0.99,
    step: 0.01,
    "aria-label": "Alarm line",
    oninput: () => tuning.set({ line: slider.valueAsNumber }),
  });
  const [value, effect] = [el("output"), el("small", "muted")];
  const element = el("div", "field", el("div", "heading", "Alarm line", value), slider, effect);

  /** @param {Frame} frame */
  function render({ points, range: [from, to] }) {
    const { threshold, backtest } = tuning;
    const own = model.stream.settings.threshold;
    if (tuning.line == null) slider.valueAsNumber = threshold;
    setText(value, `${threshold}`);
    const scores = backtest?.points.filter(({ seq }) => seq >= from && seq <= to) ?? points;
    const against = threshold === own ? "" : `, against ${count(alarms(scores, own))} at ${own}`;
    const passes = count(alarms(scores, threshold), "time");
    setText(effect, `The ${backtest ? "backtest " : ""}score shown passes it ${passes}${against}.`);
  }
  return { element, render };
}

/** Any other settings, as JSON. @param {Model} model */
function othersField(model) {
  const tuning = tuningOf(model);
  const input = el("input", {
    "aria-label": "Other settings, as JSON",
    placeholder: '{"period": "1d", "accept_after": "12h"}',
    spellcheck: "false",
    autocapitalize: "off",
    oninput: read,
  });

  function read() {
    let found = null;
    try {
      found = JSON.parse(input.value.trim() || "{}");
    } catch {
      // It is reported when the form is sent, and not at every key.
    }
    const usable = found?.constructor === Object;
    input.setCustomValidity(usable ? "" : `Expected a JSON object, such as ${input.placeholder}`);
    if (!usable) return;
    const { threshold, ...others } = found;
    tuning.set(typeof threshold === "number" ? { others, line: threshold } : { others: found });
  }
  function clear() {
    input.value = "";
    input.setCustomValidity("");
  }
  return { element: el("details", "", el("summary", "", "Other settings"), input), input, clear };
}

/** @param {Model} model */
const mayTune = ({ source }) => !source.totals && source.may("admin");

/** The toolbar's way to the panel. @param {Model} model */
export function tuneButton(model) {
  if (!mayTune(model)) return null;
  const element = button("Tune", () => {
    tuningOf(model).set({ open: true });
    // The panel is shown by the next frame.
    requestAnimationFrame(() => document.querySelector(".tuning")?.closest("section")?.focus());
  });
  element.id = "tune";
  element.title = "Healthy ranges, backtests and earlier models";
  return element;
}

/** @param {Model} model @returns {Panel} */
export function tuningPanel(model) {
  if (!mayTune(model)) return { element: el("div", { hidden: true }), render() {} };
  const tuning = tuningOf(model);
  const [ranges, line, list] = [healthyRanges(model), lineField(model), backtestList(model)];
  const others = othersField(model);
  const span = el(
    "select",
    { "aria-label": "What to test" },
    el("option", { value: "all" }, "All stored history"),
    el("option", { value: "shown" }, "The time shown"),
  );
  const test = button("Backtest", () => {
    if (others.input.reportValidity())
      tuning.test(span.value === "all" ? null : model.history.range);
  });
  const apply = button("Apply", () => others.input.reportValidity() && tuning.apply(), "primary");
  const [doing, bar] = [
    el("span", { role: "status" }),
    el("progress", { "aria-label": "Progress" }),
  ];
  const working = el(
    "div",
    "working",
    doing,
    bar,
    button("Cancel", () => tuning.cancel()),
  );
  const problem = el("p", { class: "problem", role: "alert" });
  const body = el(
    "div",
    "tuning-body",
    ranges.element,
    el("div", "field", line.element, others.element),
    el("div", "actions", span, test, apply),
    working,
    problem,
    list.element,
  );
  const close = button("Close", () => tuning.close());
  const models = button("Models", () => showModels(model));
  const element = el(
    "section",
    { class: "tuning", "aria-label": "Tuning", tabindex: -1, hidden: true },
    el("header", "section-head", el("h2", "", "Tune"), models, close),
    body,
  );
  const [reset, added] = [onChange(), onChange()];

  /** @param {Frame} frame */
  function render(frame) {
    const { open, job, hasChanges } = tuning;
    reset(tuning.resets, others.clear);
    setText(close, hasChanges ? "Discard" : "Close");
    if (!open && element.contains(document.activeElement)) document.getElementById("tune")?.focus();
    setHidden(element, !open);
    if (!open) return;
    // The button that added a range has gone, and the panel may be below the window.
    added(tuning.ranges, () => tuning.ranges.length && test.focus());
    for (const part of [ranges, list]) part.render();
    line.render(frame);
    test.disabled = job != null;
    apply.disabled = job != null || !hasChanges;
    setHidden(working, !job);
    bar.value = job?.progress ?? 0;
    const state = job?.progress == null ? "waiting for a worker" : percent(job.progress);
    setText(doing, job ? `${job.doing}: ${state}` : "");
    setText(problem, tuning.problem);
  }
  return { element, render };
}

// When did this happen before? The most alike stretches, listed and laid over the chosen one.

import { ApiError } from "../data/api.js";
import { FAR, findSimilar, MATCHES, surroundings } from "../data/similar.js";
import { clipped, linear, padded, paint, roundTicks, xAxis, yAxis } from "../draw/marks.js";
import { drawReadings, ink } from "../draw/series.js";
import { Surface } from "../draw/surface.js";
import { button, el, fill, iconButton, onChange, setHidden, setText } from "../lib/dom.js";
import { count, duration, extent, percent } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { LEFT, RIGHT } from "./track.js";
import { when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {import("../data/similar.js").Similar} Similar */
/** @typedef {import("../data/similar.js").Stretch} Stretch */

// Of a stream with more channels, only those on show are offered for comparing alone.
const OFFERED = 300;

/** A button that starts a search; nothing in a report, which has no history to search.
 * @param {Model} model @param {() => Pair | null} range */
export function similarButton(model, range) {
  function search() {
    model.set({ similar: range(), compare: null });
    // The panel is there once the page has been drawn.
    requestAnimationFrame(() => {
      const panel = document.querySelector(".similar")?.closest("section");
      panel?.focus({ preventScroll: true });
      panel?.scrollIntoView({ block: "nearest", behavior: "smooth" });
    });
  }
  return model.source.similar ? button("Find similar", search) : null;
}

/** @param {Stretch} stretch */
const isNear = ({ distance }) => (distance ?? 0) <= FAR;
/** @param {number} index */
const colourOf = (index) => (index ? ink(index - 1) : palette.text);

/** @param {Model} model @param {string} name @param {Similar} similar */
function chart(model, name, { stretches, seconds }) {
  const surface = new Surface("overlay", model.changed);
  const unit = el("span", "muted", model.info(name).unit);
  const head = el("div", "track-head", el("b", { title: name }, name), unit, el("span"));
  const [first, last] = stretches[0].range;
  const reach = surroundings([first, last]) / (last - first || 1);
  const ticks = (last > first ? [0, 0.5, 1] : [0]).map((at) => ({
    at,
    label: !at ? "Start" : `+${seconds ? duration(at * seconds) : count(at * (last - first))}`,
  }));
  const changed = onChange();

  /** @param {number} pointed the index of a stretch, or -1 */
  function draw(pointed) {
    const lines = stretches.flatMap((stretch, i) => {
      const values = stretch.channels.find((each) => each.name === name);
      return values && (isNear(stretch) || i === pointed) ? { ...stretch, values, i } : [];
    });
    const context = surface.begin(`${name}: the chosen stretch and ${lines.length - 1} overlaid`);
    const area = surface.area(LEFT, 5, RIGHT, 22);
    const x = linear([-reach, 1 + reach], [area.left, area.right]);
    const range = padded(extent(...lines.flatMap(({ values }) => [values.min, values.max])));
    const y = linear(range, [area.bottom, area.top]);
    context.beginPath();
    context.rect(
      x(0),
      area.top,
      Math.max(2, x(last > first ? 1 : 0) - x(0)),
      area.bottom - area.top,
    );
    paint(context, palette.accent, 0.06);
    const crowded = ticks.some(({ label }) => 7.5 * label.length + 10 > x(0.5) - x(0));
    xAxis(context, area, x, crowded ? ticks.filter(({ at }) => at !== 0.5) : ticks);
    yAxis(context, area, y, roundTicks(range, 4));
    lines.reverse().sort((a, b) => Number(a.i === pointed) - Number(b.i === pointed));
    clipped(context, area, () => {
      for (const { places, values, i } of lines) {
        const strong = i === 0 || i === pointed;
        const alpha = strong ? 1 : pointed > 0 ? 0.15 : 0.75;
        drawReadings(context, places.map(x), values, y, colourOf(i), strong ? 1.8 : 1.2, alpha);
      }
    });
  }
  /** @param {number} pointed */
  const render = (pointed) =>
    changed([pointed, surface.width, surface.height, palette.dark], () => draw(pointed));
  return { element: el("div", "", head, surface.element), render };
}

/** @param {Model} model @param {Stretch} stretch @param {number} index
 * @param {(index: number) => void} point */
function row(model, stretch, index, point) {
  const [first, last] = stretch.range;
  const incidents = model.history.incidents.filter(
    ({ id, end_seq, standing }) => id <= last && (standing ? id : (end_seq ?? Infinity)) >= first,
  );
  const note = incidents.find(({ label }) => label)?.label ?? (incidents.length ? "Incident" : "");
  const mark = el("i", isNear(stretch) ? "" : "far");
  mark.style.color = colourOf(index);
  const room = Math.max(60, last - first);
  const show = () =>
    model.show(first - room, last + room, { brush: stretch.range, box: null, incident: null });
  const alike =
    stretch.distance == null ? "Chosen" : `${percent(Math.max(0, 1 - stretch.distance))} alike`;
  const attributes = {
    class: isNear(stretch) ? "entry" : "entry muted",
    title: "Show it on the timeline",
    "data-key": first,
    onclick: show,
    onpointerenter: () => point(index),
    onpointerleave: () => point(-1),
    onfocus: () => point(index),
    onblur: () => point(-1),
  };
  const time = el("span", "", when(model, stretch.start, first));
  const parts = [mark, time, el("small", "muted", note), el("output", "", alike)];
  return el("li", "", el("button", attributes, ...parts));
}

/** @param {Similar} similar */
function verdict({ stretches }) {
  const near = stretches.slice(1).filter(isNear).length;
  if (near) return `${count(near)}${near === MATCHES ? " or more" : ""} like it`;
  return stretches.length ? "Nothing is much like it" : "There is nothing to compare it with";
}

/** @param {Model} model @returns {Panel} */
export function similarPanel(model) {
  const note = el("span", { class: "muted", role: "status" });
  const compare = el("select", {
    "aria-label": "Channels to compare",
    onchange: () => model.set({ compare: compare.selectedIndex ? compare.value : null }),
  });
  const close = iconButton("close", "Close the similar stretches", () => {
    model.set({ similar: null, compare: null });
    document.querySelector(".scores canvas")?.closest("canvas")?.focus();
  });
  const plots = el("div", "overlays");
  const list = el("ul");
  const title = el("div", "titled", el("h2", "", "Similar stretches"), note);
  const element = el(
    "section",
    { class: "card similar", "aria-label": "Similar stretches", tabindex: -1, hidden: true },
    el("header", "card-head", title, compare, close),
    el("div", "similar-body", plots, list),
  );
  /** @type {Similar | null} */
  let found = null;
  /** @type {ReturnType<typeof chart>[]} */
  let charts = [];
  let pointed = -1;
  const [askedChanged, rowsChanged] = [onChange(), onChange()];
  const asked = () => JSON.stringify([model.view.similar, model.view.compare]);

  /** @param {Similar | null} similar @param {string} words */
  function show(similar, words) {
    found = similar;
    pointed = -1;
    setText(note, words);
    charts = similar?.stretches.length
      ? similar.channels.map(({ name }) => chart(model, name, similar))
      : [];
    fill(plots, ...charts.map((each) => each.element));
  }

  const job = model.job(async () => {
    const question = asked();
    if (!model.view.similar) return;
    try {
      const similar = await findSimilar(model, model.view.similar, model.view.compare);
      if (question === asked()) show(similar, verdict(similar));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (question === asked()) show(null, error.message);
      // The job tries again, which is of use unless the search was refused.
      if (!error.status || error.status >= 500) throw error;
    }
  }, 50);

  function start() {
    const { channels } = model.stream;
    const chosen = model.view.compare;
    const few = [chosen, model.view.channel, ...model.view.trends].filter((name) => name != null);
    const names = channels.length > OFFERED ? [...new Set(few)] : channels;
    const options = names.map((name) => el("option", { value: name }, `Only ${name}`));
    fill(compare, el("option", "", "Whatever stands out"), ...options);
    compare.selectedIndex = chosen == null ? 0 : names.indexOf(chosen) + 1;
    show(null, "Searching all history…");
    job.request();
  }

  /** @param {number} index */
  function point(index) {
    pointed = index;
    model.changed(true);
  }

  function render() {
    setHidden(element, !model.view.similar || !model.source.similar);
    askedChanged(asked(), () => element.hidden || start());
    if (element.hidden) return;
    const stretches = found?.stretches ?? [];
    const known = model.history.incidents.length;
    rowsChanged([stretches.map(({ range }) => range), asked(), palette.dark, known], () =>
      fill(list, ...stretches.map((stretch, i) => row(model, stretch, i, point))),
    );
    for (const each of charts) each.render(pointed);
  }
  return { element, render };
}

// Every channel at a glance, by category. Choosing one draws it under the score.

import { linear, padded, stroke, trace } from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { button, el, fill, onChange, setText } from "../lib/dom.js";
import { count, extent } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { GRADES, healthList, showSensor } from "./sensorsettings.js";
import { reading } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const MOST = 48;
const SPARKLINE = 250;
const REFRESH = 500;

/** @param {Model} model @param {string} name */
function tile(model, name) {
  const surface = new Surface("spark", model.changed);
  const [value, note] = [el("b"), el("small", "muted")];
  function choose() {
    model.set({ channel: model.view.channel === name ? null : name });
    document.querySelector(".strips")?.scrollIntoView({ block: "center", behavior: "smooth" });
  }
  const element = el(
    "button",
    { "data-key": name, title: name, onclick: choose },
    el("span", "name", name),
    value,
    note,
    surface.element,
  );
  surface.canvas.ariaHidden = "true";
  const changed = onChange();

  /** @param {Point[]} points @param {Point | undefined} point @param {unknown} version
   * @param {Incident[]} causes the incidents whose channels are marked */
  function render(points, point, version, causes) {
    const cause = causes.find(({ channels }) => channels[0]?.name === name);
    const blamed = !!cause && !cause.standing;
    const states = model.stream.channel_states;
    const { health } = model.stream;
    const grade = Object.hasOwn(health, name) && GRADES[health[name].grade]?.toLowerCase();
    const context = model.info(name).role === "context" && "context";
    const state = grade || (Object.hasOwn(states, name) && states[name]) || context;
    setText(value, reading(model, name, point?.values?.[name]));
    setText(
      note,
      [model.info(name).category, blamed && "to blame", cause?.standing && "standing", state]
        .filter(Boolean)
        .join(" · "),
    );
    changed([version, blamed, surface.width, model.view.channel === name], () => {
      element.className = blamed ? "sensor blamed" : "sensor";
      element.ariaPressed = `${model.view.channel === name}`;
      const values = points.map((each) => each.values?.[name]);
      const x = linear([0, points.length - 1], [1, surface.width - 1]);
      const context = surface.begin(name);
      trace(
        context,
        points.map((_, i) => x(i)),
        values,
        linear(padded(extent(values)), [surface.height, 0]),
      );
      stroke(context, blamed ? palette.alarm : palette.accent, 1);
    });
  }
  return { element, render };
}

/** @param {Model} model @returns {Panel} */
export function sensorsPanel(model) {
  const search = el("input", {
    type: "search",
    placeholder: "Search channels",
    "aria-label": "Search channels",
    oninput: () => model.changed(true),
  });
  const [grid, tally] = [el("div", "sensor-grid"), el("span", "muted")];
  const health = healthList(model);
  const tune = () => showSensor(model, model.view.channel ?? model.stream.channels[0] ?? "");
  const settings = model.source.may("admin") && button("Sensor settings", tune);
  const element = el(
    "section",
    { class: "card sensors", "aria-label": "Channels" },
    el(
      "header",
      "card-head",
      el("div", "titled", el("h2", "", "Channels"), tally),
      settings,
      search,
    ),
    health.element,
    grid,
  );
  /** @type {ReturnType<typeof tile>[]} */
  let tiles = [];
  const [listChanged, streamChanged] = [onChange(), onChange()];
  let [inSight, beat, drawn] = [false, 0, -1];
  new IntersectionObserver((entries) => {
    inSight = entries[entries.length - 1].isIntersecting;
    model.changed(true);
  }).observe(grid);

  function list() {
    const wanted = search.value.toLowerCase();
    const category = (/** @type {string} */ name) => model.info(name).category;
    // A retired channel has only history, so it is listed only when searched for.
    const matching = model.stream.channels
      .filter((name) => wanted || model.stream.channel_states[name] !== "retired")
      .filter((name) => `${name} ${category(name)}`.toLowerCase().includes(wanted))
      .sort((a, b) => category(a).localeCompare(category(b)));
    const names = matching.slice(0, MOST);
    setText(
      tally,
      names.length < matching.length
        ? `${MOST} of ${count(matching.length)}; search for the others`
        : count(matching.length),
    );
    listChanged(names, () => {
      tiles = names.map((name) => tile(model, name));
      fill(grid, ...tiles.map((each) => each.element));
    });
  }

  /** @param {Frame} frame */
  function render({ points, hovered, range }) {
    health.render();
    const now = Math.floor(performance.now() / REFRESH);
    // Out of sight, the tiles only keep roughly up to date.
    if (!inSight && !search.value && now - beat < 10 && drawn === model.history.loads) return;
    [beat, drawn] = [now, model.history.loads];
    streamChanged([search.value, model.stream.channels.length, beat], list);
    const every = 2 ** Math.max(0, Math.ceil(Math.log2(points.length / SPARKLINE)));
    // Thinning by seq, not by position, keeps a live line from shimmering.
    const dense = points.length > range[1] - range[0];
    const sparse = points.filter((point, i) => (dense ? point.seq : i) % every === 0);
    const version = [model.view.to == null ? beat : range, model.history.loads, palette.dark];
    const causes = model.incident ? [model.incident] : model.ongoing;
    for (const each of tiles) each.render(sparse, hovered ?? points.at(-1), version, causes);
  }
  return { element, render };
}

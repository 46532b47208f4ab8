// One stream's page: its panels, and the loop that draws them.

import { Model } from "../data/model.js";
import { FLEET } from "../lib/address.js";
import { el, fill, onChange } from "../lib/dom.js";
import { isPressing } from "../lib/press.js";
import { backtestTrack } from "./backtest.js";
import { cyclePanel } from "./cycle.js";
import { isShortcut } from "./help.js";
import { incidentsPanel } from "./incidents.js";
import { mapsPanel } from "./maps.js";
import { modeBand } from "./modeband.js";
import { overviewPanel } from "./overview.js";
import { readingsPanel } from "./readings.js";
import { selectionPanel } from "./selection.js";
import { sensorsPanel } from "./sensors.js";
import { similarPanel } from "./similar.js";
import { statusPanel } from "./status.js";
import { timelinePanel } from "./timeline.js";
import { toolbarPanel } from "./toolbar.js";
import { trendsPanel } from "./trends.js";
import { tuningPanel } from "./tuning.js";

// New data is drawn at most this often; what the user does is drawn at once.
const CALM = 100;
// After this many ms of a frame, the other maps wait for the next, so that input is not held up.
const SLICE = 3;

/** @param {Model} model */
function compose(model) {
  const [status, maps, sensors] = [statusPanel(model), mapsPanel(model), sensorsPanel(model)];
  const toolbar = toolbarPanel(model);
  const time = [
    timelinePanel,
    modeBand,
    backtestTrack,
    readingsPanel,
    trendsPanel,
    overviewPanel,
    tuningPanel,
  ].map((make) => make(model));
  const side = [selectionPanel(model), incidentsPanel(model)];
  const cycle = cyclePanel(model);
  const similar = similarPanel(model);
  const elements = [
    status.element,
    el("section", "card time", toolbar.element, ...time.map((panel) => panel.element)),
    el("div", "side", ...side.map((panel) => panel.element)),
    ...[similar, maps, cycle, sensors].map((panel) => panel.element),
  ];
  // Canvases go first: to write words on one, the browser restyles whatever has just changed.
  const others = [...time, similar, cycle, toolbar, status, ...side, sensors];
  return { status, maps, others, elements };
}

/** @param {Model} model @returns {Record<string, () => void>} */
const shortcuts = (model) => ({
  ArrowLeft: () => model.pan(-0.2),
  ArrowRight: () => model.pan(0.2),
  "+": () => model.zoom(2),
  "=": () => model.zoom(2),
  "-": () => model.zoom(0.5),
  p: () => (model.view.to == null ? model.pause() : model.resume()),
  Escape: () => model.set({ brush: null, box: null, incident: null, cycle: null }),
  "/": () => document.querySelector("input[type=search]")?.closest("input")?.focus(),
});

/** @param {string} name */
const missing = (name) =>
  el(
    "section",
    "card notice",
    el("h2", "", "There is no such stream"),
    el(
      "p",
      "muted",
      `${name} was deleted, or has had no sample yet. It opens here when it has one.`,
    ),
    el("a", { href: FLEET }, "See all streams"),
  );

/** @param {string} name @param {Source} source @param {import("./shell.js").Shell} shell
 * @returns {Page} */
export function streamPage(name, source, shell) {
  let [request, timer, drawn, closed] = [0, 0, 0, false];
  let [mapRequest, together] = [0, true];
  /** The maps' drawing that is under way. @type {{steps: Iterator<void>, loads: number} | null} */
  let pending = null;
  const model = new Model(source, changed);
  const { status, maps, others, elements } = compose(model);
  const element = el("div", "stream", el("p", "notice muted", "Loading…"));
  const layout = onChange();

  /** @param {boolean} urgent */
  function changed(urgent) {
    together ||= urgent;
    if (request || closed) return;
    const wait = drawn + CALM - performance.now();
    if (urgent || wait <= 0) request = requestAnimationFrame(draw);
    else timer ||= setTimeout(() => (request ||= requestAnimationFrame(draw)), wait);
  }

  function draw() {
    if (isPressing()) return void (request = requestAnimationFrame(draw));
    clearTimeout(timer);
    [request, timer, drawn] = [0, 0, performance.now()];
    const { connection } = model.history;
    shell.setConnection(connection);
    if (connection === "missing") return layout("missing", () => fill(element, missing(name)));
    if (!model.stream) return;
    layout("stream", () => fill(element, ...elements));
    const frame = model.frame();
    // The maps are half of the work, so for new data they take the next frames.
    if (together) {
      pending = null;
      Array.from(maps.steps(frame));
    } else if (pending) changed(false);
    else {
      pending = { steps: maps.steps(frame), loads: model.history.loads };
      mapRequest ||= requestAnimationFrame(drawMaps);
    }
    together = false;
    for (const panel of others) panel.render(frame);
  }

  function drawMaps() {
    const until = performance.now() + SLICE;
    // Points that were loaded meanwhile may be on another layout.
    if (pending && pending.loads !== model.history.loads)
      pending = { steps: maps.steps(model.frame()), loads: model.history.loads };
    while (pending && !isPressing()) {
      if (pending.steps.next().done) pending = null;
      else if (performance.now() >= until) break;
    }
    mapRequest = pending ? requestAnimationFrame(drawMaps) : 0;
  }

  const listening = new AbortController();
  const { signal } = listening;
  const pressed = (/** @type {KeyboardEvent} */ event) => {
    const action = shortcuts(model)[event.key === "P" ? "p" : event.key];
    if (!action || !model.stream || !isShortcut(event)) return;
    event.preventDefault();
    action();
  };
  addEventListener("keydown", pressed, { signal });
  for (const type of ["themechange", "resize"])
    addEventListener(type, () => changed(true), { signal });
  // "5 s ago" must keep counting, and a hidden tab, which draws nothing, must still show an alarm.
  const tick = () => model.stream && !isPressing() && status.render();
  const ticking = source.totals ? 0 : setInterval(tick, 1000);
  const unfollow = source.follow((message) => model.history.receive(message));
  return {
    element,
    close() {
      closed = true;
      unfollow();
      model.close();
      listening.abort();
      clearInterval(ticking);
      clearTimeout(timer);
      cancelAnimationFrame(request);
      cancelAnimationFrame(mapRequest);
    },
  };
}

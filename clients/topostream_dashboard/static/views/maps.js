// The maps, side by side. Each is drawn from what its view holds, whatever its name.

import { modesOf } from "../data/modes.js";
import { el, fill, iconButton, onChange, setHidden, setText } from "../lib/dom.js";
import { percent } from "../lib/format.js";
import { CyclesMap } from "./cycles.js";
import { fidelityPlot } from "./fidelity.js";
import { imageButton } from "./mapimage.js";
import { mapSubject } from "./mapnames.js";
import { modesPanel } from "./modes.js";
import { PlaneMap } from "./plane.js";
import { WindowsMap } from "./windows.js";

/** @typedef {import("../data/model.js").Model} Model */

/** @param {Model} model @param {string} name */
function mapCard(model, name) {
  const [title, reading] = [el("h2"), el("p", "muted reading")];
  const body = el("div", "map-body");
  const waiting = el("p", "empty");
  const quality = el("button", {
    class: "chip quality",
    onclick: () => model.set({ fidelity: model.view.fidelity === name ? null : name }),
  });
  const image = imageButton(model, name, render);
  const enlarge = iconButton("enlarge", "Enlarge", () => {
    enlarge.ariaPressed = `${element.classList.toggle("large")}`;
    element.scrollIntoView({ block: "nearest" });
    model.changed(true);
  });
  enlarge.classList.add("bare", "enlarge");
  enlarge.ariaPressed = "false";
  const head = el("header", "card-head", title, quality, image, enlarge);
  const element = el("section", { class: "card map", "data-map": name }, head, reading, body);
  const made = {
    plane: new PlaneMap(model, name),
    cycles: new CyclesMap(model, name),
    windows: new WindowsMap(model, name),
    fidelity: fidelityPlot(model),
  };
  const [bodyChanged, qualityChanged] = [onChange(), onChange()];

  /** @param {Frame} frame */
  function render(frame) {
    const view = model.history.maps.get(name);
    const { trustworthiness = null, continuity = null } = view?.quality ?? {};
    setText(title, view?.question || `The map of ${mapSubject(name)}`);
    setText(reading, view?.reading ?? "");
    const measured = trustworthiness != null;
    setHidden(quality, !measured);
    setHidden(image, !view?.layout);
    const checking = measured && model.view.fidelity === name;
    setText(quality, checking ? "Back to the map" : `${percent(trustworthiness)} faithful`);
    const detail = `Trustworthiness ${percent(trustworthiness)}, continuity ${percent(continuity)}`;
    qualityChanged(detail, () => (quality.title = `${detail}. Click for the detail.`));
    if (!view?.layout) {
      setText(
        waiting,
        model.stream.state === "warming"
          ? "It appears when the warm-up ends."
          : "Nothing to draw yet.",
      );
      return bodyChanged("waiting", () => fill(body, waiting));
    }
    const drawn = view.surface ? "windows" : view.phases.length ? "cycles" : "plane";
    const kind = checking ? "fidelity" : drawn;
    bodyChanged(kind, () => fill(body, made[kind].element));
    made[kind].render(frame, view);
  }
  return { element, render };
}

/** @param {Model} model */
export function mapsPanel(model) {
  const colour = el("select", { onchange: () => model.set({ colour: colour.value }) });
  const grid = el("div", "map-grid");
  const hint = el(
    "span",
    "muted",
    "Drag on a map or the timeline to see what sets those samples apart.",
  );
  const head = el("header", "section-head", hint, el("label", "muted", "Colour states by", colour));
  const modes = modesPanel(model);
  const element = el("section", { class: "maps", "aria-label": "Maps" }, head, grid, modes.element);
  /** @type {ReturnType<typeof mapCard>[]} */
  let cards = [];
  const [namesChanged, choicesChanged] = [onChange(), onChange()];

  /** Each step draws one map. @param {Frame} frame */
  function* steps(frame) {
    const mapNames = model.stream.settings.maps;
    setHidden(element, !mapNames.length);
    namesChanged(mapNames, () => {
      cards = mapNames.map((name) => mapCard(model, name));
      fill(grid, ...cards.map((card) => card.element));
    });
    const { channels } = model.stream;
    const severalModes = modesOf(model).size > 1;
    choicesChanged([channels.length, model.view.colour, severalModes], () => {
      const options = channels.map((name) => el("option", { value: `channel:${name}` }, name));
      const fixed = [
        severalModes && el("option", { value: "mode" }, "Mode"),
        el("option", { value: "score" }, "Score"),
        el("option", { value: "time" }, "Time"),
      ];
      fill(colour, ...fixed, el("optgroup", { label: "Channels" }, ...options));
      colour.value = model.view.colour;
      colour.value ||= "score";
    });
    for (const [i, card] of cards.entries()) {
      if (i) yield;
      card.render(frame);
    }
    modes.render(frame);
  }
  return { element, steps };
}

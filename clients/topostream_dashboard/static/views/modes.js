// The list of modes: each one's time, its visits and the channels that set it apart.

import { modeFacts, modesOf, selectedMode, toggleMode } from "../data/modes.js";
import { colours } from "../draw/colours.js";
import { button, el, fill, onChange, setHidden, setText, showDialog } from "../lib/dom.js";
import { palette } from "../lib/theme.js";
import { readingPair } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {import("../data/modes.js").ShownMode} ShownMode */

const SIGNS = { high: "▲", middle: "◆", low: "▼" };
const SEVERAL = "The states that it stays in. Choose one to see when, and what sets it apart.";
const ONE = "One so far: its readings have no gap that would part them into several.";

/** @param {Model} model @param {ShownMode} mode */
function showNaming(model, mode) {
  const attributes = { required: true, maxlength: 200, autocomplete: "off" };
  const input = el("input", { ...attributes, value: mode.name, placeholder: "Such as: full load" });
  const problem = el("p", { class: "problem", role: "alert" });

  /** @param {string | null} name */
  async function save(name) {
    try {
      const { modes } = await model.source.change("PATCH", `/modes/${mode.id}`, { name });
      dialog.close();
      model.history.setModes(modes);
    } catch (error) {
      setText(problem, /** @type {Error} */ (error).message);
    }
  }
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    save(input.value);
  }

  const hint = el("p", "muted", "A mode with a name is kept, however long since its last visit.");
  const buttons = el(
    "div",
    "actions",
    mode.name && button("Remove name", () => save(null)),
    button("Cancel", () => dialog.close()),
    el("button", "primary", "Save"),
  );
  const field = el("label", "field", "Name of the mode", input);
  const dialog = showDialog(
    "Name this mode",
    el("form", { onsubmit: submit }, hint, field, problem, buttons),
  );
  input.select();
  input.focus();
}

/** One mode's tile. Its buttons outlive changes to its figures, so a click is never lost.
 * @param {Model} model @param {number} id */
function modeTile(model, id) {
  const choose = el("button", { class: "link title", onclick: () => toggleMode(model, id) });
  const now = el("span", "chip", "Now");
  const rename = el("button", {
    class: "link",
    hidden: !model.source.may("write"),
    onclick() {
      const mode = modesOf(model).get(id);
      if (mode) showNaming(model, mode);
    },
  });
  const [bar, facts, channels] = [el("div", "share"), el("p", "muted"), el("dl")];
  const element = el("li", "", el("header", "", choose, now, rename), bar, facts, channels);
  const [headChanged, rowsChanged] = [onChange(), onChange()];

  /** @param {{name: string, level: keyof typeof SIGNS, here: string, there: string}} channel */
  function row({ name, level, here, there }) {
    const sign = el("span", { role: "img", "aria-label": level }, SIGNS[level]);
    return [
      el("dt", { title: name }, name),
      el("dd", { title: `Usually ${here} in this mode, and ${there} in the others` }, sign, here),
    ];
  }

  /** @param {ShownMode} mode */
  function update(mode) {
    const chosen = selectedMode(model.view) === id;
    const share = `${(100 * mode.share).toFixed(1)}%`;
    const colour = colours("mode")[mode.slot];
    headChanged([colour, share, mode.name, chosen], () => {
      element.style.setProperty("--mode", colour);
      bar.style.setProperty("--share", share);
      setText(choose, (choose.title = mode.label));
      choose.ariaPressed = `${chosen}`;
      setText(rename, mode.name ? "Rename" : "Name");
      rename.ariaLabel = `${rename.textContent} ${mode.label}`;
    });
    setText(facts, modeFacts(mode));
    const rows = mode.channels.map(({ name, level, typical, elsewhere }) => {
      const [here, there] = readingPair(model, name, typical, elsewhere);
      return { name, level, here, there };
    });
    rowsChanged(rows, () => fill(channels, ...rows.flatMap(row)));
  }
  return { element, now, update };
}

/** @param {Model} model @returns {Panel} */
export function modesPanel(model) {
  const [hint, list] = [el("span", "muted"), el("ul", "mode-grid")];
  const head = el("header", "card-head", el("div", "titled", el("h2", "", "Modes"), hint));
  const element = el("section", { class: "card modes", "aria-label": "Modes" }, head, list);
  /** @type {Map<number, ReturnType<typeof modeTile>>} */
  let tiles = new Map();
  let shown = modesOf(model);
  let version = 0;
  const [idsChanged, changed] = [onChange(), onChange()];

  function render() {
    const modes = modesOf(model);
    version += Number(modes !== shown);
    shown = modes;
    const current = model.source.totals ? null : model.history.latest?.mode;
    changed([version, selectedMode(model.view), palette.dark], () => {
      setHidden(element, !modes.size);
      setText(hint, modes.size > 1 ? SEVERAL : ONE);
      const ids = modes.size > 1 ? [...modes.keys()] : [];
      // Tiles keep their places while only the shares change.
      idsChanged(ids.toSorted(), () => {
        tiles = new Map(ids.map((id) => [id, tiles.get(id) ?? modeTile(model, id)]));
        list.style.setProperty("--modes", `${ids.length}`);
        fill(list, ...[...tiles.values()].map((tile) => tile.element));
      });
      for (const mode of modes.values()) tiles.get(mode.id)?.update(mode);
    });
    for (const [id, { now }] of tiles) setHidden(now, id !== current);
  }
  return { element, render };
}

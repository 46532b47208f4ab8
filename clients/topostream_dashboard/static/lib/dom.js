// Building elements. Text only ever becomes a text node, so no name can turn into markup.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string | Record<string, any>} [attributes] a class, or attributes and `on...` handlers
 * @param {...Child} children
 */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  const all = typeof attributes === "string" ? { class: attributes } : attributes;
  for (const [name, value] of Object.entries(all)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null && (value !== "" || name === "value")) {
      // An option with no value would send its words instead.
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));
  return element;
}

/** Replace the children, keeping the focus on the one with the same `data-key`. Those that are in
 * place already are left there, so the browser need not style and lay them out again.
 * @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  const focused = document.activeElement;
  const key = element.contains(focused) && focused?.getAttribute("data-key");
  const wanted = /** @type {(Node | string)[]} */ (children.filter(Boolean));
  const kept = new Set(wanted);
  for (const old of [...element.childNodes]) if (!kept.has(old)) old.remove();
  let next = element.firstChild;
  for (const child of wanted) {
    if (next && child === next) next = next.nextSibling;
    else if (next) next.before(child);
    else element.append(child);
  }
  const again = key && element.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/** A text node is changed rather than replaced, which leaves every style as it was.
 * @param {Element} element @param {string} text */
export function setText(element, text) {
  const { firstChild, lastChild } = element;
  if (text && firstChild instanceof Text && firstChild === lastChild) {
    if (firstChild.data !== text) firstChild.data = text;
  } else if (element.textContent !== text) element.textContent = text;
}

/** Setting `hidden` restyles an element even when nothing changes. This does not.
 * @param {Element} element @param {boolean} hidden */
export function setHidden(element, hidden) {
  element.toggleAttribute("hidden", hidden);
}

/** A function that runs `update` only when `key` differs from the last one. */
export function onChange() {
  let last = "";
  return (/** @type {unknown} */ key, /** @type {() => void} */ update) => {
    const text = JSON.stringify([key]);
    if (text === last) return;
    last = text;
    update();
  };
}

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...Node} children */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...children);
  return element;
}

const RING = "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18z";
const ICONS = {
  normal: `${RING}M8 12.5l2.7 2.7L16 9.5`,
  alarm: "M12 3.5l9.5 16.5h-19zM12 10v4.5M12 17.3v.1",
  error: `${RING}M9 9l6 6M15 9l-6 6`,
  silent: `${RING}M8 12h8`,
  standing: `${RING}M7.5 14.5H12v-5h4.5`,
  warming: `${RING}M12 7v5l3 2`,
  logo: "M4 18l5.5-11 5.5 8 5-10",
  pause: "M9 6v12M15 6v12",
  play: "M8 5.5v13l10-6.5z",
  earlier: "M14 6l-6 6 6 6",
  later: "M10 6l6 6-6 6",
  plus: "M12 6v12M6 12h12",
  minus: "M6 12h12",
  fit: "M4 9V4h5M20 9V4h-5M4 15v5h5M20 15v5h-5",
  enlarge: "M14 4h6v6M20 4l-6.5 6.5M10 20H4v-6M4 20l6.5-6.5",
  close: "M6 6l12 12M18 6L6 18",
  download: "M12 4v11M7.5 11l4.5 4.5 4.5-4.5M5 19.5h14",
  calendar: "M4 6h16v14H4zM4 10h16M8 3v4M16 3v4",
  settings: "M4 7h8M16 7h4M4 17h4M12 17h8M12 4.5h4v5h-4zM8 14.5h4v5H8z",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  help: `${RING}M9.5 9.5a2.5 2.5 0 1 1 3.5 2.3c-.7.4-1 .9-1 1.7M12 16.8v.1`,
};

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: ICONS[name] }));
}

/** @param {string} label @param {() => void} onclick @param {string} [kind] */
export function button(label, onclick, kind = "") {
  return el("button", { type: "button", class: kind, "data-key": label, onclick }, label);
}

/** @param {keyof typeof ICONS} name @param {string} label @param {() => void} onclick */
export function iconButton(name, label, onclick) {
  const attributes = { type: "button", class: "square", title: label, "aria-label": label };
  return el("button", { ...attributes, "data-key": label, onclick }, icon(name));
}

/** The `close` event comes a frame later, too late to remove it on.
 * @param {HTMLDialogElement} element */
function dismiss(element) {
  element.close();
  element.remove();
}

/** Show a modal dialog, which is removed as it closes.
 * @param {string} title @param {...Child} children */
export function showDialog(title, ...children) {
  const close = () => dismiss(element);
  const element = el(
    "dialog",
    { "aria-label": title, oncancel: close, onclose: close },
    el("header", "card-head", el("h2", "", title), iconButton("close", "Close", close)),
    ...children,
  );
  document.body.append(element);
  element.showModal();
  return { element, close };
}

/** One may have been opened from another. */
export function closeDialogs() {
  document.querySelectorAll("dialog").forEach(dismiss);
}

/** Tell of something that has happened, for a few seconds. @param {string} text */
export function toast(text) {
  const note = el("div", { class: "toast", role: "alert" }, text);
  document.querySelector(".toast")?.remove();
  document.body.append(note);
  setTimeout(() => note.remove(), 6000);
}

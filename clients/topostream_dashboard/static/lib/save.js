// Handing the user a file.

import { el } from "./dom.js";

/** @param {URL | string} address @param {string} [name] by default, the one the service gives */
export function saveFile(address, name) {
  el("a", { href: `${address}`, download: name ?? true }).click();
}

// Light and dark. The style sheet owns the colours; the canvases read them from `palette`.

const NAMES = /** @type {const} */ ([
  "card",
  "text",
  "muted",
  "faint",
  "grid",
  "accent",
  "alarm",
  "standing",
  "good",
]);
const KEY = "topostream-theme";
const system = matchMedia("(prefers-color-scheme: dark)");

export const palette =
  /** @type {Record<typeof NAMES[number] | "font", string> & {dark: boolean}} */ ({});

/** @param {boolean} dark */
function apply(dark) {
  document.documentElement.dataset.theme = dark ? "dark" : "light";
  const style = getComputedStyle(document.documentElement);
  for (const name of NAMES) palette[name] = style.getPropertyValue(`--${name}`).trim();
  palette.font = `11px ${style.fontFamily}`;
  palette.dark = dark;
  dispatchEvent(new Event("themechange"));
}

/** A browser may refuse storage, as for a file or a frame.
 * @template T @param {() => T} use */
function withStorage(use) {
  try {
    return use();
  } catch {
    return null;
  }
}

export function startTheme() {
  const follow = () => {
    const chosen = withStorage(() => localStorage.getItem(KEY));
    apply(chosen ? chosen === "dark" : system.matches);
  };
  system.addEventListener("change", follow);
  follow();
}

/** Switch theme. Switching back to the system's follows the system again. */
export function toggleTheme() {
  const dark = !palette.dark;
  withStorage(() =>
    dark === system.matches
      ? localStorage.removeItem(KEY)
      : localStorage.setItem(KEY, dark ? "dark" : "light"),
  );
  apply(dark);
}

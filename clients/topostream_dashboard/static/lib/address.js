// The address's hash holds the whole view, so that it can be shared: #/streams/NAME?span=500&to=9000

export const FLEET = "#/streams";
export const INCIDENTS = "#/incidents";
export const COMPARE = "#/compare";

/** @param {string} name */
export const streamAddress = (name) => `${FLEET}/${encodeURIComponent(name)}`;

/** The hash's path and query. */
export function readAddress() {
  const [path, ...query] = location.hash.split("?");
  return { path, query: new URLSearchParams(query.join("?")) };
}

/** Change the query without adding to the browser's history. @param {URLSearchParams} query */
export function writeQuery(query) {
  const text = `${query}`.replaceAll("%2C", ",");
  history.replaceState(null, "", (readAddress().path || "#/") + (text && `?${text}`));
}

/** The view in a query. What is absent or unreadable gets its default.
 * @param {URLSearchParams} query @param {number} span @returns {View} */
export function parseView(query, span) {
  /** @param {string} key @param {number} length */
  const numbers = (key, length) => {
    const found = query.get(key)?.split(",").map(parseFloat);
    return found?.length === length && found.every(Number.isFinite) ? found : null;
  };
  /** @param {string} key */
  const integer = (key) => numbers(key, 1)?.map(Math.round).find(Number.isSafeInteger) ?? null;
  /** @param {string} key */
  const pair = (key) => /** @type {Pair | null} */ (numbers(key, 2)?.sort((a, b) => a - b) ?? null);
  /** @param {string} key */
  const shares = (key) =>
    pair(key)?.every((share) => share >= 0 && share <= 1) ? pair(key) : null;
  /** @param {string} prefix @param {number} length */
  const perMap = (prefix, length) =>
    [...query.keys()].flatMap((key) => {
      const found = key.startsWith(prefix) && numbers(key, length);
      return found ? [{ map: key.slice(prefix.length), numbers: found }] : [];
    });
  return {
    span: query.get("span") === "all" ? Infinity : Math.max(2, integer("span") ?? span),
    to: integer("to"),
    brush: pair("brush"),
    box: perMap("box.", 5)[0] ?? perMap("box.", 1)[0] ?? null,
    zoom: Object.fromEntries(perMap("zoom.", 3).map(({ map, numbers }) => [map, numbers])),
    colour: query.get("colour") ?? "mode",
    channel: query.get("channel"),
    trends: [...new Set(query.getAll("trend"))],
    overlay: query.get("overlay"),
    similar: pair("similar"),
    compare: query.get("compare"),
    incident: integer("incident"),
    fidelity: query.get("fidelity"),
    cycle: integer("cycle"),
    dates: pair("dates"),
    phases: shares("phases"),
    outlierness: shares("outlierness"),
  };
}

/** A query with all of `view` that is not a default. @param {View} view @param {number} span */
export function viewQuery(view, span) {
  const { box, zoom, trends, ...plain } = view;
  /** @type {Record<string, unknown>} */
  const defaults = { span, colour: "mode" };
  const query = new URLSearchParams();
  for (const [key, value] of Object.entries(plain)) {
    if (value == null || value === defaults[key]) continue;
    query.set(key, value === Infinity ? "all" : `${value}`);
  }
  /** @param {number[]} numbers */
  const short = (numbers) => `${numbers.map((value) => Number(value.toPrecision(6)))}`;
  for (const name of trends) query.append("trend", name);
  if (box) query.set(`box.${box.map}`, short(box.numbers));
  for (const [map, numbers] of Object.entries(zoom)) query.set(`zoom.${map}`, short(numbers));
  return query;
}

// What is known of a stream, kept up to date from its source. Its size is bounded.

import { clamp } from "../lib/format.js";
import { Job } from "../lib/job.js";
import { Ring } from "./ring.js";

const MAX_POINTS = 3000;
// Over this many samples, about a point a pixel will do, and comes from coarser summaries.
const LONG_RANGE = 500000;
const LONG_RANGE_POINTS = 1000;
const MAX_READINGS = 100000;
export const MAX_INCIDENTS = 1000;
// A snapshot has this many of the latest incidents, and then any older ones that are open.
const IN_SNAPSHOT = 20;
const OVERVIEW = 600;

/** Open incidents: the active before the standing, then those nobody has seen, then the newest.
 * @param {Incident[]} incidents */
export const mostPressingFirst = (incidents) =>
  incidents.toSorted(
    (a, b) =>
      Number(a.standing) - Number(b.standing) ||
      Number(a.acknowledged) - Number(b.acknowledged) ||
      b.id - a.id,
  );

/** What a point's place and mode depend on. @param {MapView} view */
const edition = ({ layout, modes }) => `${[layout, ...modes.map(({ id }) => id).sort()]}`;

export class History {
  /** Set by the first message, before any panel is drawn. */
  stream = /** @type {Stream} */ (/** @type {unknown} */ (null));
  /** @type {Connection} */
  connection = "connecting";
  /** The newest point's `seq`. */
  head = 0;
  /** @type {Point | null} */
  latest = null;
  /** Newest first. @type {Incident[]} */
  incidents = [];
  /** The points of the stretch on show. */
  window = new Ring(2);
  /** Peak scores of everything kept. */
  overview = new Ring(2);
  /** The maps that `window` is placed on. @type {Map<string, MapView>} */
  maps = new Map();
  /** Rises whenever `window` is loaded anew. */
  loads = 0;
  /** @type {Map<string, MapView>} */
  #newest = new Map();
  /** Points that came while the window was loading. @type {Ring | null} */
  #arriving = null;
  #overviewJob = new Job(() => this.#loadOverview(), 5000);
  #incidentsJob = new Job(() => this.#loadIncidents(), 1000);
  #source;
  #wanted;
  #changed;
  windowJob = new Job(() => this.#loadWindow(), 150);

  /** @param {Source} source @param {() => View} wanted @param {() => void} changed */
  constructor(source, wanted, changed) {
    this.#source = source;
    this.#wanted = wanted;
    this.#changed = changed;
  }

  /** The first and last `seq` on show. @returns {Pair} */
  get range() {
    const { span, to } = this.#wanted();
    const first = Math.max(1, this.stream.first);
    const last = clamp(to ?? Infinity, Math.min(first + 1, this.head), this.head);
    return [Math.max(first, last - span + 1), last];
  }

  /** @param {Message} message */
  receive(message) {
    if (message.type === "snapshot") this.#restart(message.stream, message.seq, message.incidents);
    else if (message.type === "status") this.stream = message.stream;
    else if (message.type === "points") this.#add(message.points);
    else if (message.type === "map") this.#setMap(message);
    else if (message.type === "incident") this.addIncidents([message.incident]);
    else if (message.type === "skipped") this.#reload(message.resume);
    else if (message.type === "connection") this.connection = message.state;
    this.#changed();
  }

  /** @param {Incident[]} incidents */
  addIncidents(incidents) {
    const byId = new Map([...this.incidents, ...incidents].map((found) => [found.id, found]));
    this.incidents = [...byId.values()]
      .sort((a, b) => b.id - a.id)
      .filter(
        ({ id, end_seq }, i) =>
          i < MAX_INCIDENTS || end_seq == null || id === this.#wanted().incident,
      );
    this.#changed();
  }

  /** Show what the user has changed. The rest of an answer may be older than the socket's news.
   * @param {number} id @param {Partial<Incident>} changes */
  amendIncident(id, changes) {
    const known = this.incidents.find((found) => found.id === id);
    if (known) this.addIncidents([{ ...known, ...changes }]);
  }

  /** Show the modes as they are after a naming. No new map need come for that. @param {Mode[]} modes */
  setModes(modes) {
    for (const view of [...this.maps.values(), ...this.#newest.values()]) {
      if (!view.modes.length) continue;
      view.modes = view.modes.map((old) => modes.find(({ id }) => id === old.id) ?? old);
    }
    this.#changed();
  }

  close() {
    this.windowJob.stop();
    this.#overviewJob.stop();
    this.#incidentsJob.stop();
  }

  /** @param {Stream} stream @param {number} seq @param {Incident[]} incidents */
  #restart(stream, seq, incidents) {
    if (stream.created !== this.stream?.created) {
      [this.window, this.overview, this.latest] = [new Ring(2), new Ring(2), null];
      this.maps.clear();
      this.#newest.clear();
    }
    [this.stream, this.connection, this.incidents] = [stream, "connected", incidents];
    this.#incidentsJob.request();
    this.#reload(seq);
  }

  /** Fill whatever was missed before `seq`. @param {number} seq */
  #reload(seq) {
    this.head = seq;
    this.windowJob.request();
    this.#overviewJob.request();
  }

  /** @param {Point[]} points */
  #add(points) {
    this.latest = points.at(-1) ?? this.latest;
    this.head = this.latest?.seq ?? this.head;
    const [from, to] = this.range;
    this.window.dropBefore(from);
    this.overview.dropBefore(this.stream.first);
    for (const point of points) {
      if (point.seq >= from && point.seq <= to) this.window.add(point);
      this.#arriving?.add(point);
      const { seq, t, score, outlier, downtime } = point;
      this.overview.add({ seq, t, score, outlier, downtime });
    }
  }

  /** A new layout, or a new set of modes, is shown only once the window has been placed on it.
   * @param {MapView} view */
  #setMap(view) {
    const shown = this.maps.get(view.map);
    const following = this.#wanted().to == null;
    this.#newest.set(view.map, view);
    if (!shown?.layout || !view.layout) {
      this.maps.set(view.map, view);
      const last = this.window.within(this.range).at(-1);
      const placed = !view.layout || last?.[`${view.map}_layout`] === view.layout;
      if (shown || (this.loads && !placed)) this.windowJob.request();
    } else if (following && edition(shown) === edition(view)) this.maps.set(view.map, view);
    else if (following) this.windowJob.request();
  }

  async #loadWindow() {
    const [from, to] = this.range;
    const most = to - from > LONG_RANGE ? LONG_RANGE_POINTS : MAX_POINTS;
    const budget = Math.round(clamp(MAX_READINGS / this.stream.channels.length, 200, most));
    const arriving = (this.#arriving = new Ring(2 * budget));
    const points = to >= from ? await this.#source.points([from, to], budget) : [];
    const { span } = this.#wanted();
    const stride = Math.ceil(Math.min(span, to - from + 1) / budget);
    this.window = new Ring(2 * budget, points, stride);
    for (const point of arriving.within(this.range)) this.window.add(point);
    this.#arriving = null;
    this.maps = new Map(this.#newest);
    const last = points.at(-1);
    if (last && to === this.head && last.seq > (this.latest?.seq ?? 0)) this.latest = last;
    for (const { map, layout } of this.maps.values()) {
      const placed = last?.[`${map}_layout`];
      // The layout changed during the load: a paused page needs the map it has missed too.
      if (placed && placed > layout) this.maps.delete(map);
    }
    this.loads++;
    this.#changed();
  }

  /** The socket sends only the latest few. */
  async #loadIncidents() {
    const oldest = this.incidents.slice(0, IN_SNAPSHOT).at(-1);
    if (oldest) this.addIncidents(await this.#source.incidents(oldest.id, MAX_INCIDENTS));
  }

  async #loadOverview() {
    const [from, to] = [Math.max(1, this.stream.first), this.head];
    const points = to >= from ? await this.#source.scores([from, to], OVERVIEW) : [];
    const since = this.overview.within([to + 1, Infinity]);
    this.overview = new Ring(
      2 * OVERVIEW,
      [...points, ...since],
      Math.ceil((to - from) / OVERVIEW),
    );
    this.#changed();
  }
}

// Times on the wall clock of a stream's time zone.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAYS = "Sun Mon Tue Wed Thu Fri Sat".split(" ");
const DAY = 86400;

/** Whether `t` is a time that a calendar can show. @param {Maybe | undefined} t
 * @returns {t is number} */
export const isTime = (t) => t != null && t > -6e10 && t < 2.5e11;

/** @param {string} timeZone */
const offsetFormat = (timeZone) =>
  new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });

export class Zone {
  /** @type {Map<number, number>} */
  #daily = new Map();
  /** The day last asked about, and its offset unless that changes in it. */
  #day = NaN;
  /** @type {Maybe} */
  #allDay = null;
  #format;

  /** @param {string} [name] an IANA zone; by default the browser's */
  constructor(name = Intl.DateTimeFormat().resolvedOptions().timeZone) {
    this.name = name;
    try {
      this.#format = offsetFormat(name);
    } catch {
      // The service may know a newer zone than this browser does.
      this.#format = offsetFormat((this.name = "UTC"));
    }
  }

  /** Seconds since 1970 on the wall clock. @param {number} t */
  wall(t) {
    const day = Math.floor(t / DAY);
    if (day !== this.#day) {
      const offset = this.#atMidnight(day);
      this.#day = day;
      this.#allDay = offset === this.#atMidnight(day + 1) ? offset : null;
    }
    return t + (this.#allDay ?? this.#offset(t));
  }

  /** The time at which the wall clock shows `wall`. @param {number} wall */
  instant(wall) {
    return wall - this.#offset(wall - this.#offset(wall));
  }

  /** "Tue 4 Feb 14:05", with seconds if `fine`. @param {Maybe} t @param {boolean} [fine] */
  moment(t, fine = false) {
    if (!isTime(t)) return "an unknown time";
    return `${this.date(t)} ${clock(this.wall(t), fine)}`;
  }

  /** "Tue 4 Feb", with the year if it is far from now. @param {number} t */
  date(t) {
    const wall = this.wall(t);
    const date = new Date(wall * 1000);
    const near = Math.abs(t - Date.now() / 1000) < 150 * DAY;
    return `${DAYS[date.getUTCDay()]} ${dayOfMonth(wall)}${near ? "" : ` ${date.getUTCFullYear()}`}`;
  }

  /** Asking Intl is slow, and offsets change on few days. @param {number} day */
  #atMidnight(day) {
    if (this.#daily.size > 10000) this.#daily.clear();
    const offset = this.#daily.get(day) ?? this.#offset(day * DAY);
    this.#daily.set(day, offset);
    return offset;
  }

  /** @param {number} t */
  #offset(t) {
    const found = /GMT([+-])(\d+):(\d+)/.exec(this.#format.format(t * 1000));
    return found ? Number(`${found[1]}60`) * (60 * Number(found[2]) + Number(found[3])) : 0;
  }
}

/** @param {number} wall @param {boolean} [fine] */
export const clock = (wall, fine = false) =>
  new Date(Math.round(wall * 1000)).toISOString().slice(-13, fine ? -5 : -8);

/** @param {number} wall */
export function dayOfMonth(wall) {
  const date = new Date(wall * 1000);
  return `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

/** @param {number} wall */
export function monthOfYear(wall) {
  const date = new Date(wall * 1000);
  return `${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
}

/** @param {number} wall */
export const weekday = (wall) => DAYS[new Date(wall * 1000).getUTCDay()];

/** Labels for the two ends of a stretch of wall-clock time, as coarse as its length allows.
 * @param {number} from @param {number} to */
export function endLabels(from, to) {
  const length = Math.abs(to - from);
  const label = (/** @type {number} */ wall) => {
    if (length >= 300 * DAY) return `${new Date(wall * 1000).getUTCDate()} ${monthOfYear(wall)}`;
    return length >= DAY ? dayOfMonth(wall) : clock(wall, length < 600);
  };
  return [label(from), label(to)];
}

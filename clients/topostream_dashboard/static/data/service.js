// A stream of a running service.

import { extent } from "../lib/format.js";
import { ApiError, apiUrl, get, request } from "./api.js";
import { follow } from "./live.js";

const ROLES = ["read", "write", "admin"];

/** @param {Pair} range @param {number} budget */
const within = ([from, to], budget) => ({ after: from - 1, until: to, budget });

/** @param {unknown} error */
function nullIfAbsent(error) {
  if (error instanceof ApiError && [404, 409].includes(error.status)) return null;
  throw error;
}

/** @param {string} name @param {Role} role @returns {Source} */
export function serviceSource(name, role) {
  const path = `streams/${encodeURIComponent(name)}`;
  return {
    totals: null,
    follow: (receive) => follow(path, receive),
    async points(range, budget) {
      const query = { ...within(range, budget), limit: budget, explain: true };
      try {
        return (await get(`${path}/points`, { ...query, layout: "current" })).points;
      } catch (error) {
        if (!(error instanceof ApiError) || ![409, 503].includes(error.status)) throw error;
        // Only a worker can place points anew. The maps leave out those on another layout.
        return (await get(`${path}/points`, query)).points;
      }
    },
    async scores(range, budget) {
      const found = await get(`${path}/values`, { ...within(range, budget), scores_only: true });
      return /** @type {number[]} */ (found.seq).map((seq, i) => ({
        seq,
        t: found.t[i],
        score: found.score.max[i],
        downtime: found.downtime[i],
        outlier: found.outlier[i],
        mode: found.mode[i],
      }));
    },
    readings: (range, budget, channel) =>
      get(`${path}/values`, { ...within(range, budget), channel }),
    async seqAt(from) {
      const query = { from: new Date(from * 1000).toISOString(), limit: 1 };
      return (await get(`${path}/points`, query)).points[0]?.seq ?? null;
    },
    incidents: async (before, limit) =>
      (await get(`${path}/incidents`, { before, limit })).incidents,
    cycles: () => get(`${path}/cycles`).catch(nullIfAbsent),
    cycle(cycle, among) {
      const times = among.flatMap((curve) => [curve.start, curve.end]);
      const [from, to] = times.includes(null) || !times.length ? [] : extent(times);
      return get(`${path}/cycles/${cycle}`, { from, to }).catch(nullIfAbsent);
    },
    similar: ([from, to], limit, channel) =>
      get(`${path}/similar`, { after: Math.max(0, from - 1), until: to, limit, channel }),
    address: (rest, query) => apiUrl(path + rest, query),
    may: (needed) => ROLES.indexOf(role) >= ROLES.indexOf(needed),
    change: (method, rest, body) => request(method, apiUrl(path + rest), body),
  };
}

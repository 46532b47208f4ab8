// The service's REST API. Paths are relative, so the page works under a proxy's prefix.

import { released } from "../lib/press.js";

const PATIENCE = 30000;

export class ApiError extends Error {
  name = "ApiError";

  /** @param {number} status 0 if there was no answer @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} path @param {Record<string, unknown>} [query] a list repeats its key */
export function apiUrl(path, query = {}) {
  const url = new URL(`v1/${path}`, document.baseURI);
  for (const [key, value] of Object.entries(query)) {
    for (const each of [value].flat()) if (each != null) url.searchParams.append(key, `${each}`);
  }
  return url;
}

/** @param {string} method @param {URL} url @param {object} [body] @returns {Promise<any>} */
export async function request(method, url, body, patience = PATIENCE) {
  let response;
  try {
    response = await fetch(url, {
      method,
      headers: body && { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(patience),
      cache: "no-store",
    });
  } catch {
    throw new ApiError(0, "The service did not answer.");
  }
  const answer = await response.json().catch(() => null);
  await released();
  if (response.ok && (answer || method !== "GET")) return answer;
  if (response.status === 401 && method === "GET") dispatchEvent(new Event("signedout"));
  throw new ApiError(
    response.status,
    answer?.message ?? `The service answered ${response.status}.`,
  );
}

/** @param {string} path @param {Record<string, unknown>} [query] */
export const get = (path, query) => request("GET", apiUrl(path, query));

/** @returns {Promise<StreamSummary[]>} */
export async function allStreams() {
  const streams = [];
  let after = null;
  do {
    const page = await get("streams", { after, limit: 1000 });
    streams.push(...page.streams);
    after = page.next;
  } while (after);
  return streams;
}

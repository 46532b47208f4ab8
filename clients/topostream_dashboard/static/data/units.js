// The units of drifting channels. Lists of streams lack the settings that hold them.

import { get } from "./api.js";
import { channelLookup } from "./channelinfo.js";

export class DriftUnits {
  /** @type {Map<string, ReturnType<typeof channelLookup>>} */
  #lookups = new Map();

  /** Read the settings of those of these streams that are not known yet. @param {string[]} names */
  async learn(names) {
    const unknown = [...new Set(names)].filter((name) => !this.#lookups.has(name));
    const read = async (/** @type {string} */ name) => {
      const found = await get(`streams/${name}`).catch(() => null);
      if (found) this.#lookups.set(name, channelLookup(found.settings.channel_info));
    };
    await Promise.all(unknown.map(read));
  }

  /** @param {string} stream @param {Incident} incident */
  of(stream, { trend }) {
    return (trend && this.#lookups.get(stream)?.(trend.channel).unit) ?? "";
  }
}

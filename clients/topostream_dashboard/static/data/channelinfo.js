// What the settings say of each channel, by the rules of topostream.schema.channel_info.

const MAX_PATTERNS = 100;

/** A test for a name in which `*` stands for any text. It never backtracks.
 * @param {string} pattern */
function matcher(pattern) {
  const pieces = pattern.split("*");
  const head = pieces[0];
  const tail = pieces[pieces.length - 1];
  const middle = pieces.slice(1, -1).filter(Boolean);
  return (/** @type {string} */ name) => {
    if (!name.startsWith(head) || !name.endsWith(tail)) return false;
    let position = head.length;
    for (const piece of middle) {
      position = name.indexOf(piece, position);
      if (position < 0) return false;
      position += piece.length;
    }
    return position <= name.length - tail.length;
  };
}

/** @param {Settings["channel_info"]} entries */
export function channelLookup(entries) {
  const starred = Object.keys(entries).filter((name) => name.includes("*"));
  const patterns = (starred.length > MAX_PATTERNS ? [] : starred)
    .sort()
    .map((name) => ({ name, size: [...name.replaceAll("*", "")].length, test: matcher(name) }))
    .sort((a, b) => b.size - a.size);
  /** @type {Map<string, ChannelInfo & {unit: string, category: string}>} */
  const known = new Map();

  /** @param {string} channel */
  function find(channel) {
    const names = [
      channel,
      ...patterns.filter(({ test }) => test(channel)).map(({ name }) => name),
    ];
    const found = names.filter((name) => Object.hasOwn(entries, name)).map((name) => entries[name]);
    const keys = found.reverse().flatMap((each) => Object.entries(each));
    const given = Object.fromEntries(keys.filter(([, value]) => value != null));
    /** @type {ChannelInfo & {unit: string, category: string}} */
    const info = { unit: "", category: "", ...given };
    known.set(channel, info);
    return info;
  }
  return (/** @type {string} */ channel) => known.get(channel) ?? find(channel);
}

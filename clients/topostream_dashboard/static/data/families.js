// Guesses which streams are like machines, from their names.

/** Patterns that two or more of `names` match, the largest family first.
 * @param {string[]} names @returns {{pattern: string, members: string[]}[]} */
export function families(names) {
  /** @type {Map<string, string[]>} */
  const found = new Map();
  for (const name of names) {
    // A number, or else a last part, tells like machines apart: pump-12, or pump-east.
    const numbered = name.replace(/\d+/g, "*");
    const pattern = numbered === name ? name.replace(/(?<=[._:-])[^._:-]+$/, "*") : numbered;
    if (!found.has(pattern)) found.set(pattern, []);
    found.get(pattern)?.push(name);
  }
  return [...found]
    .map(([pattern, members]) => ({ pattern, members }))
    .filter(({ members }) => members.length > 1)
    .sort((a, b) => b.members.length - a.members.length);
}

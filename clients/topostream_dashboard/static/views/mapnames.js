// What people call the maps. The settings and the API know them by their methods' names.

/** @type {Record<string, string>} */
const SUBJECTS = {
  oving: "states",
  esn: "movement",
  cmds: "cycles",
  iktom: "regions",
  neuroscale: "distances",
  residual: "noise",
};

/** What a map is of, as in "the map of states". @param {string} name */
export const mapSubject = (name) => SUBJECTS[name] ?? name;

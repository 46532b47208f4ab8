// The dashboard: finds out what the user may do, then shows the page the address names.

import { ApiError, apiUrl, get, request } from "./data/api.js";
import { serviceSource } from "./data/service.js";
import { COMPARE, FLEET, INCIDENTS, readAddress, streamAddress } from "./lib/address.js";
import { button, el, toast } from "./lib/dom.js";
import { showAlerts } from "./views/alerts.js";
import { comparePage } from "./views/compare.js";
import { UPLOAD, acceptDrops } from "./views/filedrop.js";
import { fleetPage } from "./views/fleet.js";
import { incidentsPage } from "./views/plantincidents.js";
import { section } from "./views/sections.js";
import { Shell } from "./views/shell.js";
import { signInPage } from "./views/signin.js";
import { streamPage } from "./views/stream.js";
import { uploadPage } from "./views/upload.js";

const NAME = /^[A-Za-z0-9][\w.:-]{0,199}$/;

const shell = new Shell(FLEET);
/** @type {Session | null} */
let session = null;

function route() {
  if (!session) return;
  const { role, home } = session;
  const { path } = readAddress();
  const name = path.slice(FLEET.length + 1).replace(/%3A/gi, ":");
  if (!role) shell.show(null, () => signInPage(start));
  else if (path === UPLOAD) shell.show(null, () => uploadPage(role));
  else if (path === INCIDENTS) shell.show(null, () => section(path, incidentsPage(shell, role)));
  else if (path === COMPARE) shell.show(null, () => section(path, comparePage()));
  else if (path.startsWith(`${FLEET}/`) && NAME.test(name)) {
    shell.show(name, () => streamPage(name, serviceSource(name, role), shell));
  } else if (path !== FLEET && home) location.replace(streamAddress(home));
  else
    shell.show(null, () =>
      section(FLEET, fleetPage(shell, { tokens: !!session?.tokens, openLone: path !== FLEET })),
    );
}

async function signOut() {
  // The page goes first, so that it asks for nothing once the cookie has gone.
  shell.show(null, () => ({ element: el("div"), close() {} }));
  await request("DELETE", apiUrl("session")).catch((error) => toast(error.message));
  start();
}

async function start() {
  try {
    session = /** @type {Session} */ (await get("session"));
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    shell.setConnection("lost");
    setTimeout(start, 2000);
    return;
  }
  const { tokens, role } = session;
  shell.setAccount([
    ...(role === "admin" ? [button("Alerts", showAlerts, "alerts")] : []),
    ...(tokens && role ? [el("span", "chip", role), button("Sign out", signOut)] : []),
  ]);
  route();
}

acceptDrops(() => !!session?.role);
addEventListener("hashchange", route);
addEventListener("signedout", () => {
  if (!session?.role) return;
  session.role = null;
  shell.setAccount([]);
  route();
});
start();

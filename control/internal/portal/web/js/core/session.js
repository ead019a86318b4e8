// Who is signed in, and what to offer them. The server decides again on every call.

import { get, storeToken } from "./api.js";
import { agencies } from "./directory.js";

const FAREWELL = "firelane.farewell";

/** @type {Caller} */
export let me;

/** @type {Role[]} */
export const ADMINS = ["network-admin", "agency-admin"];
/** @type {Role[]} */
export const SUPERVISORS = [...ADMINS, "dispatcher"];
/** @type {Role[]} */
export const STAFF = [...SUPERVISORS, "application"];

/** @param {Role[]} roles */
export const amOneOf = (roles) => roles.includes(me.role);

export async function identify() {
  me = await get("/me");
}

/** Loads the page anew, so that nothing of this user's stays in it. @param {string} [why] */
export function signOut(why = "") {
  storeToken(null);
  sessionStorage.setItem(FAREWELL, why);
  location.replace(location.pathname);
}

/** Returns, once, why the last session ended. */
export function takeFarewell() {
  const why = sessionStorage.getItem(FAREWELL) ?? "";
  sessionStorage.removeItem(FAREWELL);
  return why;
}

/** @param {"start" | "clear"} verb @param {AlarmKind} kind @param {{user_id: string, agency: string}} user */
export function mayAlarm(verb, kind, user) {
  const control = agencies.get(user.agency)?.[kind] ?? {};
  if (verb === "start" && control.disabled) return me.role === "network-admin";
  const actor = me.user_id === user.user_id ? "self" : me.role;
  const chosen = control[verb];
  return amOneOf(ADMINS) || (chosen?.length ? chosen.includes(actor) : actor !== "responder");
}

// The API's terms and figures in everyday words. Nothing here may need a knowledge of LTE.

import { now } from "./api.js";
import { applications, userName } from "./directory.js";

/** @typedef {Record<string, string>} Words */

/** @type {Words} */
export const ROLES = {
  dispatcher: "Dispatcher", responder: "Responder", application: "Application",
  "agency-admin": "Agency administrator", "network-admin": "Network administrator", capacity: "Link capacity",
};

/** @type {Words} */
export const APPLICATION_TYPES = {
  "mission-critical-voice": "Push-to-talk", "mission-critical-data": "Critical data", "mission-critical-video": "Critical video",
  voice: "Phone calls", video: "Other video", data: "Other data",
};

/** @type {Words} */
export const INCIDENT_ROLES = { operations: "Operations", command: "Command", planning: "Planning", logistics: "Logistics", finance: "Finance" };

/** @type {Words} */
export const SEVERITIES = { 1: "Type 1, national", 2: "Type 2, regional", 3: "Type 3, extended", 4: "Type 4, local", 5: "Type 5, minor" };

/** @type {Words} */
export const ALARMS = { emergency: "Emergency", peril: "Peril" };

/** @param {number} count @param {string} noun */
export const plural = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {...(string | false | undefined)} parts */
export const dotted = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {string} id An application's ID or type. */
export const applicationName = (id) => applications.get(id)?.name || (Object.hasOwn(APPLICATION_TYPES, id) ? APPLICATION_TYPES[id] : id);

/** @param {string[]} [ids] */
export function people(ids = []) {
  return ids.length > 2 ? plural(ids.length, "responder") : ids.map(userName).join(" and ");
}

/** @param {number} value @param {string[]} units Each a thousand of the one before. */
function scaled(value, units) {
  const power = Math.min(Math.floor(Math.log10(Math.max(value, 1)) / 3), units.length - 1);
  const figure = value / 1000 ** power;
  return `${figure.toLocaleString(undefined, { maximumFractionDigits: figure < 100 ? 1 : 0 })} ${units[power]}`;
}

/** @param {number} bitsPerSecond */
export const rate = (bitsPerSecond) => scaled(bitsPerSecond, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);

/** @param {number} bytes */
export const size = (bytes) => scaled(bytes, ["B", "kB", "MB", "GB", "TB"]);

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [hours, minutes, rest] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  if (hours >= 48) return `${Math.floor(hours / 24)} d ${hours % 24} h`;
  return hours ? `${hours} h ${minutes} min` : `${minutes}:${String(rest).padStart(2, "0")}`;
}

/** The time of day, with the date unless that is today. @param {string | number} time */
export function moment(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date(now()).toDateString();
  return date.toLocaleString(undefined, { dateStyle: today ? undefined : "medium", timeStyle: today ? "medium" : "short", hourCycle: "h23" });
}

/** @type {Words} */
const GUARANTEE_CHANGES = { preempted: "gave way to more urgent traffic", refused: "found no room reserved", restored: "has room again" };

/** @param {HistoryEvent} event */
export function story(event) {
  const [family, verb] = event.type.split(".");
  const who = people(event.users);
  if (Object.hasOwn(GUARANTEE_CHANGES, verb)) return `A call or video${who && ` of ${who}`} ${GUARANTEE_CHANGES[verb]}`;
  if (["emergency", "peril", "uplift"].includes(family)) return `${capitalised(family)} ${verb} for ${who}`;
  if (family === "user") return `${who} was ${verb}`;
  // Only the summary has the incident's name.
  const incident = /^incident (.+): .+ (assigned|released)$/.exec(event.summary)?.[1];
  if (incident && verb === "assigned") return `${who} assigned to ${incident}`;
  if (incident && verb === "released") return `${who} released from ${incident}`;
  return capitalised(event.summary);
}

/** The users whose names people would print, and those for whom others gave way.
 * @param {{users?: string[], kind?: string, started_by?: string}[]} items */
export const namedIn = (items) => items.flatMap(({ users = [], kind, started_by: winner }) =>
  [...(users.length > 2 ? [] : users), ...(kind === "preemption" && winner ? [winner] : [])]);

// Emergencies and perils: the band above every page, and the buttons that start and clear them.

import { change, list, path } from "../core/api.js";
import { agencyName, remember, userName } from "../core/directory.js";
import { watch } from "../core/live.js";
import { mayAlarm } from "../core/session.js";
import { ALARMS, applicationName, dotted, moment, plural } from "../core/words.js";
import { openForm } from "../ui/dialog.js";
import { clock, h, sync } from "../ui/dom.js";
import { checks, choice } from "../ui/fields.js";
import { icon } from "../ui/icons.js";
import { announce, causeOf, confirmChange, notify } from "../ui/notices.js";
import { applicationChoices } from "../ui/pickers.js";
import { button, titled } from "../ui/widgets.js";

/** @typedef {Alarm & {kind: AlarmKind}} Raised */

export const LENGTHS = { 900: "15 minutes", 1800: "30 minutes", 3600: "1 hour", 14400: "4 hours", 43200: "12 hours", 86400: "24 hours" };

/** @param {Raised} alarm */
const keyOf = (alarm) => `${alarm.kind} ${alarm.user_id}`;

/** @param {AlarmKind} kind @param {string} route @returns {Promise<Raised[]>} */
async function inForce(kind, route) {
  /** @type {Page<Alarm>} */
  const { items } = await list(route);
  items.forEach(remember);
  return items.map((alarm) => ({ ...alarm, kind })).sort((a, b) => Date.parse(b.started) - Date.parse(a.started));
}

/** @param {AbortSignal} signal @param {(summary: string) => void} counted */
export function alarmBand(signal, counted) {
  const rows = h("ul");
  const noAlarms = h("p", { class: "no-alarms", hidden: true }, icon("check"), "No emergencies or perils");
  const total = h("p", { class: "total", hidden: true });
  let known = new Set();
  watch(signal, ["emergency", "peril", "user", "roster", "agency"], async () => {
    const [emergencies, perils] = await Promise.all([inForce("emergency", "/emergencies"), inForce("peril", "/perils")]);
    const alarms = [...emergencies, ...perils];
    sync(rows, alarms, keyOf, drawAlarm);
    const news = alarms.filter((alarm) => !known.has(keyOf(alarm)));
    if (news.length > 0) announce(news.map((alarm) => `${ALARMS[alarm.kind]}: ${userName(alarm.user_id)}.`).join(" "));
    known = new Set(alarms.map(keyOf));
    total.textContent = dotted(emergencies.length > 0 && `${emergencies.length} in emergency`, perils.length > 0 && plural(perils.length, "peril"));
    noAlarms.hidden = alarms.length > 0;
    total.hidden = alarms.length < 3;
    counted(total.textContent);
  });
  return h("section", { class: "alarms", "aria-label": "Emergencies and perils" }, noAlarms, total, rows);
}

/** @param {Raised} alarm */
function drawAlarm(alarm) {
  const raised = alarm.applications?.map(applicationName).join(", ") ?? "All traffic";
  const detail = dotted(alarm.imsis?.length ? `${raised} first` : "Not signed in to any device", agencyName(alarm.agency),
    alarm.by && `Started by ${alarm.by}`, alarm.until && `Ends at ${moment(alarm.until)}`);
  return h("li", { class: `alarm ${alarm.kind}` },
    h("span", { class: "kind" }, icon(alarm.kind), ALARMS[alarm.kind]), titled(userName(alarm.user_id), detail),
    clock(alarm.started), clearButton(alarm.kind, alarm, "Clear"));
}

/** @param {AlarmKind} kind @param {{user_id: string, agency: string}} user @param {string} text */
function clearButton(kind, user, text) {
  const name = userName(user.user_id);
  return mayAlarm("clear", kind, user) && button(text, () => openForm({
    title: `Clear the ${kind} for ${name}?`, about: "Their calls and data go back to their usual priority at once.",
    verb: `Clear ${kind}`, grave: true,
    submit: async (_, key) => confirmChange(`${ALARMS[kind]} cleared for ${name}.`, await change("DELETE", path`/users/${user.user_id}/${kind}`, { key })),
  }), { label: `Clear ${kind} for ${name}` });
}

/** Starts the alarm, or clears it if it is in force. @param {AlarmKind} kind @param {User} user */
export function alarmButton(kind, user) {
  if (user.status[kind]) return clearButton(kind, user, `Clear ${kind}`);
  const start = kind === "emergency" ? startEmergency : askForPeril;
  const options = { look: `start-${kind}`, icon: kind, label: `Start ${kind} for ${userName(user.user_id)}` };
  return mayAlarm("start", kind, user) && button(ALARMS[kind], () => start(user), options);
}

/** It asks nothing first: a false emergency costs less than a late one. @param {User} user */
async function startEmergency(user) {
  try {
    reportStart("emergency", await change("PUT", path`/users/${user.user_id}/emergency`));
  } catch (error) {
    notify(`The emergency for ${userName(user.user_id)} is NOT confirmed. ${causeOf(error)}`, "bad");
  }
}

/** @param {User} user */
function askForPeril(user) {
  openForm({
    title: `Immediate peril for ${userName(user.user_id)}`, about: "For when a life is at risk. What you pick goes ahead of other traffic.",
    fields: [
      checks("applications", "What must get through", applicationChoices(user.agency)),
      choice("seconds", "For how long", [["", "Until it is cleared"], ...Object.entries(LENGTHS)], { numeric: true }),
    ],
    verb: "Start peril",
    async submit(body, key) {
      if (!body.applications) throw new Error("Pick at least one thing that must get through.");
      reportStart("peril", await change("PUT", path`/users/${user.user_id}/peril`, { body, key }));
    },
  });
}

/** @param {AlarmKind} kind @param {Outcome<Alarm>} outcome */
function reportStart(kind, outcome) {
  const started = `${ALARMS[kind]} started for ${userName(outcome.result.user_id)}`;
  if (outcome.raised) return confirmChange(`${started}. Their traffic now goes first.`, outcome);
  const why = outcome.result.imsis?.length
    ? `their device was not found on the network${outcome.result.applications ? ", or is not using what was picked" : ""}. If it is on, restarting it may help`
    : "they are not signed in to any device";
  notify(`${started}, but nothing has priority yet: ${why}.`, "bad");
}

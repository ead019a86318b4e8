// One incident: its crew, and its report so far.

import { change, get, hasStatus, path } from "../core/api.js";
import { agencyName, learnNames, remember, titleOf, userName } from "../core/directory.js";
import { watch } from "../core/live.js";
import { amOneOf, SUPERVISORS } from "../core/session.js";
import { dotted, INCIDENT_ROLES, moment, namedIn, SEVERITIES } from "../core/words.js";
import { drawStory } from "../reports/history.js";
import { perUser, RECORDS, TRAFFIC } from "../reports/usage.js";
import { openForm } from "../ui/dialog.js";
import { h, redraw, sync } from "../ui/dom.js";
import { confirmChange } from "../ui/notices.js";
import { userPicker } from "../ui/pickers.js";
import { firstOf, pager, table } from "../ui/table.js";
import { actions, button, card, exportButtons, pageHeader, rowList, titled } from "../ui/widgets.js";
import { alarmButton } from "./alarms.js";
import { assign, INCIDENT_FIELDS, ROLE_FIELD } from "./incidents.js";
import { statusChips, USER_EVENTS } from "./responders.js";

// The page shows this much of each part of a report. An export has all of it.
const REPORT_ROWS = 100;

/** @typedef {Assignment & {incident: Incident, user?: User}} Member A user of another agency stays unknown. */

/** @param {AbortSignal} signal @param {string} id */
export function incidentPage(signal, id) {
  const [header, crew] = [h("div"), rowList("Nobody is assigned.")];
  const body = h("div", { class: "columns", hidden: true });
  const { more } = pager(signal, USER_EVENTS, async (wanted) => {
    /** @type {Incident | undefined} */
    const incident = await unlessAbsent(get(path`/incidents/${id}`));
    const heading = incident && { ...incident, assignments: undefined };
    redraw(header, heading, () => (heading ? drawHeader(heading) : pageHeader("No such incident", "It may be another agency's.")));
    if (!heading) return { items: [] };
    if (body.hidden && amOneOf(SUPERVISORS)) addReport(signal, heading, left, body);
    body.hidden = false;
    const page = firstOf(incident.assignments ?? [], wanted);
    return { ...page, items: await Promise.all(page.items.map((assignment) => memberOf(heading, assignment))) };
  }, (/** @type {Member[]} */ members) => sync(crew, members, (member) => member.user_id, drawMember));
  const left = h("div", {}, card("Crew", null, crew, more));
  body.append(left);
  return [header, body];
}

/** @template T @param {Promise<T>} reading */
const unlessAbsent = (reading) => reading.catch((error) => (hasStatus(error, 404) ? undefined : Promise.reject(error)));

/** @param {Incident} incident @param {Assignment} assignment @returns {Promise<Member>} */
async function memberOf(incident, assignment) {
  /** @type {User | undefined} */
  const user = await unlessAbsent(get(path`/users/${assignment.user_id}`));
  if (user) remember(user);
  return { ...assignment, incident, user };
}

/** @param {Incident} incident */
function drawHeader(incident) {
  const about = dotted(SEVERITIES[incident.severity], incident.type, agencyName(incident.agency),
    `Opened ${moment(incident.opened)}`, incident.closed && `Closed ${moment(incident.closed)}`);
  if (incident.closed) return pageHeader(titleOf(incident), about);
  const route = path`/incidents/${incident.id}`;
  return pageHeader(titleOf(incident), about,
    button("Edit", () => openForm({
      title: "Edit the incident", fields: INCIDENT_FIELDS, values: incident, verb: "Save",
      submit: async (values, key) => confirmChange("Saved.", await change("PATCH", route, { body: { type: "", ...values }, key })),
    })),
    button("Close incident", () => openForm({
      title: `Close ${titleOf(incident)}?`, verb: "Close incident", grave: true,
      about: "Its crew go back to their usual priority. Emergencies and perils stay in force. It cannot be opened again.",
      submit: async (_, key) => confirmChange(`${titleOf(incident)} is closed.`, await change("POST", `${route}/close`, { key })),
    })),
    button("Assign", () => openForm({
      title: "Assign responders", fields: [userPicker("users", "Responders"), ROLE_FIELD], verb: "Assign",
      submit: ({ users, role }, key) => assign(incident.id, users, role, key),
    }), { look: "primary", icon: "add" }));
}

/** @param {Member} member */
function drawMember({ incident, user, user_id: id, role }) {
  const name = userName(id);
  const row = h("li", { class: "responder" }, titled(name, dotted(INCIDENT_ROLES[role], user?.functional_alias)));
  if (incident.closed) return row;
  const changeRole = () => openForm({
    title: `Role of ${name}`, fields: [ROLE_FIELD], values: { role }, verb: "Save",
    submit: (values, key) => assign(incident.id, [id], values.role, key),
  });
  const release = async () => confirmChange(`Released ${name}.`, await change("DELETE", path`/incidents/${incident.id}/assignments/${id}`));
  if (user) row.append(statusChips({ ...user, status: { ...user.status, incidents: undefined } }));
  row.append(actions(
    button("Role", changeRole, { look: "quiet", label: `Role of ${name}` }), button("Release", release, { look: "quiet", label: `Release ${name}` }),
    user && alarmButton("emergency", user)));
  return row;
}

/** @param {AbortSignal} signal @param {Incident} incident @param {HTMLElement} left @param {HTMLElement} body */
function addReport(signal, incident, left, body) {
  const route = path`/incidents/${incident.id}/report`;
  const [records, traffic, timeline] = [table(RECORDS), table(TRAFFIC), rowList("Loading…")];
  watch(signal, ["incident", "emergency", "peril", "uplift"], async () => {
    /** @type {AfterAction} */
    const report = await get(route);
    const events = report.timeline.slice(-REPORT_ROWS).reverse();
    const [uses, totals] = [report.records.slice(-REPORT_ROWS), perUser(report.usage ?? []).slice(0, REPORT_ROWS)];
    await learnNames(namedIn([...events, ...uses, ...totals]));
    records.show(uses);
    traffic.show(totals);
    sync(timeline, events, (event) => event.id, drawStory);
  });
  left.append(card("After-action report", actions(...exportButtons(route, () => ({}), `after-action ${titleOf(incident)}`)), records.element, traffic.element));
  body.append(h("div", {}, card("Timeline", null, timeline)));
}

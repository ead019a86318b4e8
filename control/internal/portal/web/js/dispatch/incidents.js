// Lists of incidents, and the forms that open one and assign people to it.

import { change, list, path } from "../core/api.js";
import { agencyName, titleOf } from "../core/directory.js";
import { watch } from "../core/live.js";
import { dotted, INCIDENT_ROLES, moment, people, plural, SEVERITIES } from "../core/words.js";
import { openForm } from "../ui/dialog.js";
import { clock, h, sync } from "../ui/dom.js";
import { choice, text } from "../ui/fields.js";
import { confirmChange } from "../ui/notices.js";
import { agencyField, readChoices, userPicker } from "../ui/pickers.js";
import { firstOf, pager, table } from "../ui/table.js";
import { button, card, chip, pageHeader, rowList, searchBox, select, titled } from "../ui/widgets.js";

export const INCIDENT_FIELDS = [
  text("name", "Name", { required: true }), text("type", "Kind", { placeholder: "Such as structure fire" }),
  choice("severity", "Severity", SEVERITIES, { numeric: true }),
];

export const ROLE_FIELD = choice("role", "Their role", INCIDENT_ROLES);

/** @param {Incident} incident */
const linkTo = (incident) => h("a", { href: path`#/incidents/${incident.id}` }, titleOf(incident));

/** @param {Query} query */
async function newestFirst(query) {
  /** @type {Page<Incident>} */
  const { items } = await list("/incidents", query);
  return items.sort((a, b) => Date.parse(b.opened) - Date.parse(a.opened));
}

/** @param {AbortSignal} signal */
export function incidentsCard(signal) {
  const rows = rowList("Loading…");
  watch(signal, ["incident"], async () => {
    const incidents = await newestFirst({});
    rows.dataset.empty = "No incident is open.";
    sync(rows, incidents, (incident) => incident.id, (incident) => h("li", {},
      titled(linkTo(incident), dotted(SEVERITIES[incident.severity], plural(incident.assignments?.length ?? 0, "responder"))),
      h("small", { class: "time" }, clock(incident.opened))));
  });
  return card("Open incidents", null, rows);
}

/** @param {AbortSignal} signal */
export function incidentsPage(signal) {
  const search = searchBox("Find an incident", () => restart());
  const state = select({ all: "Open and closed", open: "Open", closed: "Closed" }, "all", { "aria-label": "State", onchange: () => restart() });
  const { element, show } = table({
    name: "Incidents", empty: "There is no such incident.", key: (/** @type {Incident} */ incident) => incident.id,
    columns: [
      ["Incident", (incident) => titled(linkTo(incident), incident.type)],
      ["State", (incident) => (incident.closed ? chip("Closed") : chip("Open", "incident"))],
      ["Severity", (incident) => SEVERITIES[incident.severity]],
      ["Agency", (incident) => agencyName(incident.agency)],
      ["Responders", (incident) => String(incident.assignments?.length ?? 0), "figure"],
      ["Opened", (incident) => moment(incident.opened), "time"],
    ],
  });
  const { more, restart } = pager(signal, ["incident"], async (wanted) => firstOf(await newestFirst({ q: search.input.value, state: state.value }), wanted), show);
  return [
    pageHeader("Incidents", "Those who are assigned to an incident have priority until it is closed.", openIncidentButton()),
    h("div", { class: "card" }, h("header", {}, search.element, state), element, more),
  ];
}

export const openIncidentButton = () => button("Open incident", () => askForIncident(), { look: "primary", icon: "add" });

/** @param {unknown} users @param {unknown} [role] */
const assignmentsOf = (users, role) => (Array.isArray(users) ? users.map((id) => ({ user_id: id, role })) : []);

/** @param {string[]} [users] */
function askForIncident(users) {
  openForm({
    title: "Open an incident", values: { severity: 4, users }, verb: "Open incident",
    fields: [...INCIDENT_FIELDS, ...agencyField("That of the first responder"), userPicker("users", "Assign now")],
    async submit({ users: chosen, ...heading }, key) {
      /** @type {Outcome<Incident>} */
      const outcome = await change("POST", "/incidents", { body: { ...heading, assignments: assignmentsOf(chosen) }, key });
      confirmChange(`${titleOf(outcome.result)} is open.`, outcome);
      location.hash = path`#/incidents/${outcome.result.id}`;
    },
  });
}

/** @param {string} incident @param {unknown} users @param {unknown} role @param {string} [key] */
export async function assign(incident, users, role, key) {
  const assignments = assignmentsOf(users, role);
  if (assignments.length === 0) throw new Error("Pick at least one responder.");
  const outcome = await change("POST", path`/incidents/${incident}/assignments`, { body: { assignments }, key });
  confirmChange(`Assigned ${people(assignments.map((assignment) => assignment.user_id))} to ${role}.`, outcome);
}

/** @param {string[]} users */
export async function askWhichIncident(users) {
  const incidents = await readChoices("/incidents");
  if (incidents.length === 0) return askForIncident(users);
  openForm({
    title: `Assign ${people(users)}`, fields: [choice("incident", "Incident", incidents), ROLE_FIELD], verb: "Assign",
    submit: ({ incident, role }, key) => assign(String(incident), users, role, key),
  });
}

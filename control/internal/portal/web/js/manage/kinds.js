// The kinds of record that administrators keep: how each is listed, and how it is edited.

import { agencyName } from "../core/directory.js";
import { me } from "../core/session.js";
import { APPLICATION_TYPES, applicationName, plural, rate } from "../core/words.js";
import { checks, choice, commaList, megabits, number, repeated, text, toggle, valueAt } from "../ui/fields.js";
import { agencyField, applicationChoices, readChoices, userPicker } from "../ui/pickers.js";

/** @import { Field } from "../ui/fields.js" */
/** @import { Column } from "../ui/table.js" */

/** @typedef {object} Kind
 * @property {"user" | "device" | "application" | "group" | "template" | "agency" | "profile"} noun
 * @property {string} plural Its route.
 * @property {string} title
 * @property {string} about
 * @property {[path: string, label: string]} key
 * @property {[path: string, label: string]} name
 * @property {Column<Fields>[]} columns
 * @property {() => Promise<Field[]>} fields
 * @property {Role[]} [editors] If not every administrator.
 * @property {Role[]} [creators] Those who add and delete, if not every editor. */

/** @type {Record<string, string>} */
const USER_TYPES = { primary: "Primary: police, fire, EMS", secondary: "Secondary: utilities, public works", commercial: "Commercial: the public" };
const ACTORS = { self: "The responder", responder: "Other responders", dispatcher: "Dispatchers", application: "Applications" };

/** @param {string} heading @param {string} path @param {(value: string) => string} [word] @param {string} [absent] @returns {Column<Fields>} */
const column = (heading, path, word = String, absent = "") => [heading, (record) => {
  const value = valueAt(record, path);
  return value ? word(String(value)) : absent;
}];

/** @param {Fields} record @param {string} path */
const lengthAt = (record, path) => [valueAt(record, path) ?? []].flat().length;

/** @param {string} heading @param {string} path @returns {Column<Fields>} */
const countColumn = (heading, path) => [heading, (record) => String(lengthAt(record, path)), "figure"];

/** @param {string} heading @param {string} path @param {string} absent */
const rateColumn = (heading, path, absent) => column(heading, path, (bits) => rate(Number(bits)), absent);

const AGENCY = column("Agency", "agency", agencyName, "Every agency");

/** @param {string} none */
const typeField = (none) => choice("type", "Type", { "": none, ...USER_TYPES });

/** @param {string} path @param {string} label @param {string} route */
const reference = async (path, label, route) => choice(path, label, [["", "None"], ...(await readChoices(route))]);

/** @param {AlarmKind} kind */
const controlFields = (kind) => [
  checks(`${kind}.start`, `Who may start ${kind === "peril" ? "a" : "an"} ${kind} (if none: all but other responders)`, ACTORS),
  checks(`${kind}.clear`, "Who may clear it", ACTORS), toggle(`${kind}.disabled`, `Turn ${kind} off for this agency`),
];

/** @type {Kind[]} */
export const KINDS = [
  {
    noun: "user", plural: "users", title: "Users", about: "Responders, and the devices that they are signed in to.",
    key: ["user_id", "User ID"], name: ["alias", "Name"],
    columns: [AGENCY, column("Call sign", "functional_alias"), column("Role", "role"), column("Duty", "duty", String, "on"), countColumn("Devices", "devices")],
    fields: async () => [
      ...agencyField(), text("functional_alias", "Call sign"), text("role", "Role", { placeholder: "Such as chief" }), typeField("As the template, or primary"),
      choice("duty", "Duty", { on: "On duty", off: "Off duty" }), await reference("template", "Template", "/templates"), await reference("profile", "Rate limit", "/profiles"),
      repeated("devices", "Signed in to", "device", [
        text("imsi", "SIM number (IMSI)", { inputmode: "numeric" }), text("address", "Address behind a shared modem", { placeholder: "Optional" }),
      ]),
    ],
  },
  {
    noun: "device", plural: "devices", title: "Devices", about: "Spare and shared radios, reserved for an agency. One that a user is signed in to needs no entry here: see Users.",
    key: ["imsi", "SIM number (IMSI)"], name: ["name", "Name"], columns: [AGENCY], fields: async () => agencyField(),
  },
  {
    noun: "application", plural: "applications", title: "Applications", about: "How to know each application's traffic, and what type it is.",
    key: ["id", "ID"], name: ["name", "Name"],
    columns: [AGENCY, column("Type", "type", applicationName), rateColumn("Guarantee down", "guarantee.downlink", "None"), countColumn("Flows", "flows")],
    fields: async () => [
      ...agencyField("Every agency"), choice("type", "Type", { "": "Choose one", ...APPLICATION_TYPES }, { required: true }),
      megabits("guarantee.downlink", "Guarantee down"), megabits("guarantee.uplink", "Guarantee up"),
      megabits("limit.downlink", "Limit down"), megabits("limit.uplink", "Limit up"),
      repeated("flows", "Its packets", "flow", [
        text("remote", "Server address or prefix"), text("remote_ports", "Server ports", { placeholder: "Such as 5000-5100" }),
        text("device", "Device address or prefix"), text("device_ports", "Device ports"),
        text("protocol", "Protocol", { placeholder: "Such as udp" }), text("dscp", "Inner DSCP"),
      ]),
      repeated("bearers", "Bearers that carry nothing else", "bearer", [number("qci", "QCI", { min: 1, max: 254 }), text("apn", "APN")]),
    ],
  },
  {
    noun: "group", plural: "groups", title: "Groups", about: "People who share an application. One member's emergency raises it for them all.",
    key: ["id", "ID"], name: ["name", "Name"],
    columns: [AGENCY, column("Application", "application", applicationName), countColumn("Members", "members")],
    fields: async () => [...agencyField(), choice("application", "Application", applicationChoices()), typeField("Each member's own"), userPicker("members", "Members")],
  },
  {
    noun: "template", plural: "templates", title: "Templates", about: "Settings that many users share. Changing one changes them all.",
    key: ["id", "ID"], name: ["name", "Name"],
    columns: [AGENCY, column("Type", "type"), column("Role", "role"), column("Rate limit", "profile")],
    fields: async () => [...agencyField("Every agency"), typeField("Primary, unless the user's says"), text("role", "Role"), await reference("profile", "Rate limit", "/profiles")],
  },
  {
    noun: "agency", plural: "agencies", title: "Agencies", about: "Where each agency is at home, and who may start and clear its emergencies.",
    key: ["id", "ID"], name: ["name", "Name"], creators: ["network-admin"],
    columns: [
      ["Jurisdiction", (agency) => {
        const places = lengthAt(agency, "jurisdiction.sites") + lengthAt(agency, "jurisdiction.cells");
        return places ? plural(places, "place") : "Everywhere";
      }],
      ["An emergency raises", (agency) => [agency.emergency_applications ?? []].flat().map((id) => applicationName(String(id))).join(", ") || "All traffic"],
    ],
    fields: async () => [
      ...(me.role === "network-admin" ? [
        commaList("jurisdiction.sites", "Home sites", { hint: "With commas between. None means everywhere." }),
        commaList("jurisdiction.cells", "Home cells", { hint: "Such as 001-01-105217" }),
      ] : []),
      checks("emergency_applications", "An emergency raises (if none: all traffic)", applicationChoices()), ...controlFields("emergency"), ...controlFields("peril"),
    ],
  },
  {
    noun: "profile", plural: "profiles", title: "Profiles", about: "Rate limits for all of a device's traffic that has no guarantee.",
    key: ["id", "ID"], name: ["name", "Name"], editors: ["network-admin"],
    columns: [rateColumn("Down", "limit.downlink", "No limit"), rateColumn("Up", "limit.uplink", "No limit")],
    fields: async () => [megabits("limit.downlink", "Limit down"), megabits("limit.uplink", "Limit up")],
  },
];

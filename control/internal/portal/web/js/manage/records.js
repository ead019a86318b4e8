// The page that lists, adds, edits and deletes one kind of record.

import { change, get, hasStatus, isOutage, path } from "../core/api.js";
import { ADMINS, amOneOf, me } from "../core/session.js";
import { openForm } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { fieldSet, setAt, text, valueAt } from "../ui/fields.js";
import { confirmChange } from "../ui/notices.js";
import { liveTable } from "../ui/table.js";
import { actions, button, pageHeader, searchBox, titled } from "../ui/widgets.js";
import { askForRoster } from "./roster.js";

/** @import { Field } from "../ui/fields.js" */
/** @import { Kind } from "./kinds.js" */

/** @param {Kind} kind @param {Fields} record */
const keyOf = (kind, record) => String(record[kind.key[0]]);

/** @param {Kind} kind @param {Fields} record */
const nameOf = (kind, record) => String(record[kind.name[0]] ?? keyOf(kind, record));

/** @param {Kind} kind @param {Fields} record */
const routeOf = (kind, record) => path`/${kind.plural}/${keyOf(kind, record)}`;

/** @param {AbortSignal} signal @param {Kind} kind */
export function recordsPage(signal, kind) {
  const creates = amOneOf(kind.creators ?? ADMINS);
  const search = searchBox(`Search ${kind.plural}`, () => restart());
  /** What the whole network shares is not an agency's to change. @param {Fields} record */
  const buttons = (record) => (me.all_agencies || kind.noun === "agency" || Boolean(record.agency)) && actions(
    button("Edit", () => edit(kind, record), { look: "quiet", label: `Edit ${nameOf(kind, record)}` }),
    creates && button("Delete", () => remove(kind, record), { look: "quiet", label: `Delete ${nameOf(kind, record)}` }));
  const { element, restart } = liveTable(signal, {
    name: kind.title, empty: `No ${kind.plural} were found.`, key: (/** @type {Fields} */ record) => keyOf(kind, record),
    columns: [
      ["Name", (record) => titled(nameOf(kind, record), kind.name[0] in record && keyOf(kind, record))],
      ...kind.columns, ["Actions", buttons, "buttons"],
    ],
  }, { route: `/${kind.plural}`, families: [kind.noun, "roster"], query: () => ({ q: search.input.value }) });
  return [
    pageHeader(kind.title, kind.about,
      kind.noun === "user" && button("Import roster", askForRoster, { icon: "upload" }),
      creates && button(`Add ${kind.noun}`, () => add(kind), { look: "primary", icon: "add" })),
    h("div", { class: "card" }, h("header", {}, search.element), element),
  ];
}

/** @param {Kind} kind */
async function add(kind) {
  let mayBeOurs = false;
  openForm({
    title: `Add ${kind.noun}`, verb: "Add", fields: [text(...kind.key, { required: true }), text(...kind.name), ...(await kind.fields())],
    async submit(body, key) {
      // The API would change a record that is already there.
      const taken = await get(routeOf(kind, body)).then(() => true, (error) => (hasStatus(error, 404) ? false : Promise.reject(error)));
      if (taken && !mayBeOurs) throw new Error(`${kind.key[1]}: ${keyOf(kind, body)} is already in use.`);
      try {
        confirmChange(`Added ${nameOf(kind, body)}.`, await change("PATCH", routeOf(kind, body), { body, key }));
      } catch (error) {
        mayBeOurs = isOutage(error);
        throw error;
      }
    },
  });
}

/** Sends only what the user changed, so that it undoes nobody else's change. @param {Kind} kind @param {Fields} record */
async function edit(kind, record) {
  const fields = [text(...kind.name), ...(await kind.fields())];
  const untouched = fieldSet(fields, record).read();
  openForm({
    title: `Edit ${nameOf(kind, record)}`, fields, values: record, verb: "Save",
    submit: async (values, key) => confirmChange("Saved.", await change("PATCH", routeOf(kind, record), { body: mergePatch(fields, untouched, values), key })),
  });
}

/** @param {Field[]} fields @param {Fields} before @param {Fields} after */
function mergePatch(fields, before, after) {
  /** @type {Fields} */
  const patch = {};
  for (const field of fields) {
    const value = valueAt(after, field.path);
    if (JSON.stringify(value) !== JSON.stringify(valueAt(before, field.path))) setAt(patch, field.path, value ?? null);
  }
  return patch;
}

/** @param {Kind} kind @param {Fields} record */
function remove(kind, record) {
  openForm({
    title: `Delete ${nameOf(kind, record)}?`, about: "This cannot be undone. The history keeps what happened.", verb: `Delete ${kind.noun}`, grave: true,
    submit: async (_, key) => confirmChange(`Deleted ${nameOf(kind, record)}.`, await change("DELETE", routeOf(kind, record), { key })),
  });
}

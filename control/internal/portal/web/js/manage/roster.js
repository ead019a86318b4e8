// Imports a roster. The file is checked as soon as it is chosen, and nothing changes until the user agrees.

import { change } from "../core/api.js";
import { capitalised } from "../core/words.js";
import { openForm } from "../ui/dialog.js";
import { fill, h } from "../ui/dom.js";
import { grouped, labelled } from "../ui/fields.js";
import { causeOf, notify } from "../ui/notices.js";
import { facts } from "../ui/widgets.js";

/** @typedef {{name: string, bytes: ArrayBuffer}} Roster As bytes, because the server knows the encodings that spreadsheets save. */

/** @param {Roster} roster @param {{key?: string, dry_run?: boolean}} options @returns {Promise<Outcome<Imported>>} */
const send = ({ name, bytes }, { key, dry_run }) => change("POST", "/roster", { query: { name, dry_run }, body: bytes, key });

/** @returns {import("../ui/fields.js").Input} */
function rosterInput() {
  /** @type {Roster | undefined} */
  let checked;
  let latest = 0;
  const verdict = h("div", { class: "verdict", role: "status" });
  const input = h("input", { type: "file", accept: ".csv,.tsv,.txt,text/csv", onchange: check });

  async function check() {
    const [file, turn] = [input.files?.[0], ++latest];
    checked = undefined;
    fill(verdict, file && "Checking…");
    if (!file) return;
    try {
      if (file.size === 0) throw new Error(`${file.name} is empty.`);
      const roster = { name: file.name, bytes: await file.arrayBuffer() };
      const { result, warnings } = await send(roster, { dry_run: true });
      if (turn !== latest) return;
      checked = roster;
      fill(verdict, facts([["New", String(result.added)], ["Changed", String(result.updated)], ["Unchanged", String(result.unchanged)]]),
        ...warnings.map((warning) => h("p", {}, capitalised(warning))));
    } catch (error) {
      if (turn !== latest) return;
      // Or choosing the same file again, mended, would go unnoticed.
      input.value = "";
      fill(verdict, h("p", { class: "problem" }, causeOf(error)), h("p", {}, "Nothing was imported. Mend the file and choose it again."));
    }
  }
  const hint = "Columns: user_id and imsi, and if you like alias, functional_alias, agency, type, role and duty.";
  return { element: grouped("", labelled("Roster file (CSV)", input, hint), verdict), read: () => checked };
}

export function askForRoster() {
  openForm({
    title: "Import a roster", about: "Each row signs one user in to one device. Either every row is taken, or none is.",
    fields: [{ path: "roster", make: rosterInput }], verb: "Import",
    async submit({ roster }, key) {
      if (!roster) throw new Error("Choose a file, and wait until it has passed its check.");
      const { result } = await send(/** @type {Roster} */ (roster), { key });
      notify(`Roster imported: ${result.added} new, ${result.updated} changed, ${result.unchanged} unchanged.`);
    },
  });
}

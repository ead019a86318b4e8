// Uplifts: higher priority for some people, for a set time.

import { change, list, path } from "../core/api.js";
import { learnNames } from "../core/directory.js";
import { watch } from "../core/live.js";
import { namedIn, people } from "../core/words.js";
import { openForm } from "../ui/dialog.js";
import { clock, h, sync } from "../ui/dom.js";
import { choice, text } from "../ui/fields.js";
import { confirmChange } from "../ui/notices.js";
import { readChoices, userPicker } from "../ui/pickers.js";
import { button, card, rowList, titled } from "../ui/widgets.js";
import { LENGTHS } from "./alarms.js";

/** @param {AbortSignal} signal */
export function upliftsCard(signal) {
  const rows = rowList("Loading…");
  watch(signal, ["uplift"], async () => {
    /** @type {Page<Uplift>} */
    const { items } = await list("/uplifts");
    await learnNames(namedIn(items));
    rows.dataset.empty = "Nobody has an uplift.";
    sync(rows, items, (uplift) => uplift.id, (uplift) => h("li", {},
      titled(people(uplift.users), uplift.reason), h("small", { class: "time" }, clock(uplift.until), " left"),
      button("End", () => askToEnd(uplift), { label: `End the uplift for ${people(uplift.users)}` })));
  });
  return card("Uplifts", null, rows);
}

/** @param {string[]} [users] */
export async function askForUplift(users) {
  const groups = await readChoices("/groups");
  openForm({
    title: "Start an uplift", about: "Gives people higher priority for a while. It ends by itself.",
    fields: [
      userPicker("users", "Responders"), ...(groups.length ? [choice("group", "And a whole group", [["", "None"], ...groups])] : []),
      choice("seconds", "For how long", LENGTHS, { numeric: true }), text("reason", "Reason"),
    ],
    values: { users, seconds: 3600 }, verb: "Start uplift",
    async submit({ group, ...rest }, key) {
      if (!group && !rest.users) throw new Error("Pick at least one responder.");
      confirmChange("Uplift started.", await change("POST", "/uplifts", { body: { ...rest, groups: group && [group] }, key }));
    },
  });
}

/** @param {Uplift} uplift */
function askToEnd(uplift) {
  openForm({
    title: `End the uplift for ${people(uplift.users)}?`, about: "They go back to their usual priority at once.", verb: "End uplift", grave: true,
    submit: async (_, key) => confirmChange("Uplift ended.", await change("DELETE", path`/uplifts/${uplift.id}`, { key })),
  });
}

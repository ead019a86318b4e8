// Fields whose choices come from the server.

import { list } from "../core/api.js";
import { agencies, applications, learnNames, remember, titleOf, userName } from "../core/directory.js";
import { me } from "../core/session.js";
import { APPLICATION_TYPES, dotted } from "../core/words.js";
import { h, sync } from "./dom.js";
import { choice, grouped, unlessEmpty } from "./fields.js";
import { causeOf } from "./notices.js";
import { button, searchBox, titled } from "./widgets.js";

/** @import { Field } from "./fields.js" */

const MOST_MATCHES = 10;

/** @param {Iterable<Named>} records @returns {[string, string][]} */
export const choicesOf = (records) => [...records].map((record) => [record.id, titleOf(record)]);

/** @param {string} route */
export async function readChoices(route) {
  /** @type {Page<Named>} */
  const { items } = await list(route);
  return choicesOf(items);
}

/** @param {string} [agency] Leaves out other agencies' applications. */
export const applicationChoices = (agency) => [
  ...Object.entries(APPLICATION_TYPES),
  ...choicesOf([...applications.values()].filter((application) => !agency || !application.agency || application.agency === agency)),
];

/** No field for somebody who has only one agency. @param {string} [none] What it means to choose no agency. @returns {Field[]} */
export function agencyField(none) {
  if (!me.all_agencies) return [];
  const choices = choicesOf(agencies.values());
  if (!agencies.has("default")) choices.push(["default", "default"]);
  return [choice("agency", "Agency", none ? [["", none], ...choices] : choices)];
}

/** Picks users from a roster of any size. @param {string} path @param {string} label @returns {Field} */
export function userPicker(path, label) {
  return {
    path,
    make(value) {
      /** @type {Set<string>} */
      const chosen = new Set(Array.isArray(value) ? value : []);
      /** @type {User[]} */
      let matches = [];
      const [picked, offered] = [h("div", { class: "picked" }), h("div", { class: "offered" })];
      const note = h("small", { role: "status" });
      const search = searchBox("Search by name, call sign or role", find);
      // Enter in a search box would otherwise send the whole form.
      search.input.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());

      /** @param {string} id */
      function flip(id) {
        if (!chosen.delete(id)) chosen.add(id);
        for (const box of offered.querySelectorAll("input")) box.checked = chosen.has(box.value);
        drawPicked();
      }
      function drawPicked() {
        sync(picked, [...chosen], String, (id) => button(userName(id), () => {
          search.input.focus();
          flip(id);
        }, { look: "pill", icon: "close", label: `Remove ${userName(id)}` }));
      }
      async function find() {
        const q = search.input.value;
        try {
          /** @type {Page<User>} */
          const page = await list("/users", { q }, MOST_MATCHES);
          if (q !== search.input.value) return;
          matches = page.items;
          note.textContent = page.next ? "There are more: type to narrow the list." : matches.length ? "" : "Nobody matches.";
        } catch (error) {
          note.textContent = causeOf(error);
        }
        matches.forEach(remember);
        sync(offered, matches, (user) => user.user_id, ({ user_id: id, functional_alias: callSign, role }) => h("label", { class: "check" },
          h("input", { type: "checkbox", value: id, checked: chosen.has(id), onchange: () => flip(id) }), titled(userName(id), dotted(callSign, role))));
      }
      drawPicked();
      learnNames([...chosen]).then(drawPicked);
      find();
      return { element: grouped(label, search.element, offered, note, picked), read: () => unlessEmpty([...chosen]) };
    },
  };
}

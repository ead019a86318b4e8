// Finding a responder, and acting for them.

import { change, get, list, path } from "../core/api.js";
import { agencyName, remember, userName } from "../core/directory.js";
import { me } from "../core/session.js";
import { capitalised, dotted, plural } from "../core/words.js";
import { openDialog } from "../ui/dialog.js";
import { h, sync } from "../ui/dom.js";
import { confirmChange } from "../ui/notices.js";
import { pager } from "../ui/table.js";
import { actions, button, card, chip, facts, rowList, searchBox, titled } from "../ui/widgets.js";
import { alarmButton } from "./alarms.js";
import { askWhichIncident } from "./incidents.js";
import { reachOf } from "./reach.js";
import { askForUplift } from "./uplifts.js";

/** The events after which a user may look different. */
export const USER_EVENTS = ["user", "roster", "emergency", "peril", "uplift", "incident", "agency"];

/** @param {AbortSignal} signal */
export function respondersCard(signal) {
  const rows = rowList("Loading…");
  const count = h("p", { class: "unseen", role: "status" });
  const search = searchBox("Find a responder", () => restart());
  const { more, restart } = pager(signal, USER_EVENTS, (wanted) => list("/users", { q: search.input.value }, wanted), (/** @type {User[]} */ users) => {
    users.forEach(remember);
    sync(rows, users, (user) => user.user_id, drawResponder);
    rows.dataset.empty = search.input.value ? "Nobody matches. Try part of a name, a call sign or a role." : "Nobody is on the roster yet. An administrator can import one.";
    count.textContent = search.input.value && `${plural(users.length, "responder")} shown`;
  });
  search.input.setAttribute("aria-keyshortcuts", "/");
  search.element.append(h("kbd", { "aria-hidden": "true" }, "/"));
  return card("Responders", search.element, count, rows, more);
}

/** @param {User} user */
export function statusChips({ status, duty, devices }) {
  return h("div", { class: "chips" },
    status.emergency && chip("Emergency", "emergency"), status.peril && chip("Peril", "peril"), status.uplift_until && chip("Uplift", "uplift"),
    status.incidents && chip("On incident", "incident"), duty === "off" && chip("Off duty"), !devices && chip("No device"));
}

/** A unit's number is whole or absent, as M1 is not Medic 12. @param {string} name */
const initials = (name) => (name.match(/(?<!\p{L})\p{L}|(?<!\d)\d{1,2}(?!\d)/gu) ?? []).slice(0, 2).join("").toUpperCase();

/** @param {User} user */
function drawResponder(user) {
  const name = userName(user.user_id);
  const detail = dotted(user.functional_alias, capitalised(user.role ?? ""), me.all_agencies && agencyName(user.agency));
  const tone = user.status.emergency ? "emergency" : user.status.peril ? "peril" : "";
  return h("li", { class: "responder" },
    h("span", { class: `avatar ${tone}`, "aria-hidden": "true" }, initials(name)),
    titled(button(name, () => showResponder(user), { look: "link" }), detail || (user.alias && user.user_id)),
    statusChips(user), actions(alarmButton("peril", user), alarmButton("emergency", user)));
}

/** @param {User} user @returns {Promise<[string, string | undefined][]>} */
export async function factsOf(user) {
  /** @type {{bearers: {imsi: string, site: string}[]}} */
  const { bearers } = await get(path`/users/${user.user_id}/bearers`);
  const devices = new Set(user.devices?.map((device) => device.imsi)).size;
  const connected = new Set(bearers.map((bearer) => bearer.imsi)).size;
  return [
    ["User ID", user.user_id], ["Agency", agencyName(user.agency)], ["Call sign", user.functional_alias], ["Role", capitalised(user.role ?? "")],
    ["Devices", devices ? `${connected} of ${devices} on the network` : "Not signed in to any"],
    ["Near", [...new Set(bearers.map((bearer) => bearer.site).filter(Boolean))].join(", ")],
  ];
}

/** @param {User} user @param {() => void} [done] */
export function dutyButton(user, done) {
  const duty = user.duty === "off" ? "on" : "off";
  return button(`Set ${duty} duty`, async () => {
    const changing = change("PUT", path`/users/${user.user_id}/duty`, { body: { duty } });
    confirmChange(`${userName(user.user_id)} is ${duty} duty.`, await changing.finally(done));
  });
}

/** @param {User} user */
async function showResponder(user) {
  const [known, reach] = await Promise.all([factsOf(user), reachOf(user)]);
  openDialog(userName(user.user_id), (close) => {
    /** @param {string} text @param {(ids: string[]) => unknown} next */
    const onward = (text, next) => button(text, () => {
      close();
      return next([user.user_id]);
    });
    return h("div", {}, h("div", { class: "dialog-body" }, statusChips(user), facts(known), reach),
      actions(onward("Assign to incident", askWhichIncident), onward("Start uplift", askForUplift), dutyButton(user, close), button("Close", close, { look: "primary" })));
  });
}

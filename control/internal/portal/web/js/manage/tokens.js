// The tokens that people and applications sign in with.

import { change, path } from "../core/api.js";
import { agencyName } from "../core/directory.js";
import { me } from "../core/session.js";
import { moment, ROLES } from "../core/words.js";
import { openDialog, openForm } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { choice, labelled, text } from "../ui/fields.js";
import { notify } from "../ui/notices.js";
import { agencyField } from "../ui/pickers.js";
import { liveTable } from "../ui/table.js";
import { actions, button, pageHeader, searchBox, titled } from "../ui/widgets.js";

/** @type {[string, string][]} */
const LIVES = [["", "Until it is revoked"], ["43200", "12 hours"], ["604800", "7 days"], ["7776000", "90 days"], ["31536000", "1 year"]];

/** @param {AbortSignal} signal */
export function tokensPage(signal) {
  const search = searchBox("Search tokens", () => restart());
  const { element, restart } = liveTable(signal, {
    name: "Tokens", empty: "No tokens were found.", key: (/** @type {Token} */ token) => token.id,
    columns: [
      ["Holder", (token) => titled(token.name, token.id === me.id ? "The one that you are using" : token.user_id)],
      ["Role", (token) => ROLES[token.role]],
      ["Agency", (token) => (token.site ? `None, only the site ${token.site}` : token.agency ? agencyName(token.agency) : "Every agency")],
      ["Made", (token) => moment(token.created), "time"],
      ["Expires", (token) => (token.expires ? moment(token.expires) : "Never"), "time"],
      ["Actions", (token) => actions(button("Revoke", () => revoke(token), { look: "quiet", label: `Revoke the token of ${token.name}` })), "buttons"],
    ],
  }, { route: "/tokens", families: ["token"], query: () => ({ q: search.input.value }) });
  return [
    pageHeader("Tokens", "Give each person and application its own, so that the history names them.", button("Make token", create, { look: "primary", icon: "add" })),
    h("div", { class: "card" }, h("header", {}, search.element), element),
  ];
}

function create() {
  const roles = Object.entries(ROLES).filter(([role]) => me.role === "network-admin" || (role !== "network-admin" && role !== "capacity"));
  openForm({
    title: "Make a token", verb: "Make token",
    fields: [
      text("name", "Holder", { required: true }), choice("role", "Role", roles), ...agencyField("Every agency"),
      choice("seconds", "Lasts", LIVES, { numeric: true }), text("user_id", "User ID", { hint: "Only for a responder." }),
      ...(me.role === "network-admin" ? [text("site", "Site", { hint: "Only for link capacity: the one site whose modem or radio holds the token." })] : []),
    ],
    async submit(values, key) {
      const everyAgency = me.all_agencies && !values.agency && values.role !== "responder" && values.role !== "capacity";
      /** @type {Outcome<Token>} */
      const { result, warnings } = await change("POST", "/tokens", { body: { ...values, all_agencies: everyAgency }, key });
      if (!result.token) throw new Error(warnings.join("\n"));
      reveal(result.name, result.token);
    },
  });
}

/** @param {string} holder @param {string} secret */
function reveal(holder, secret) {
  const input = h("input", { class: "secret", readonly: true, value: secret });
  input.addEventListener("focus", () => input.select());
  const copy = button("Copy", async () => {
    await navigator.clipboard.writeText(secret);
    copy.textContent = "Copied";
  });
  openDialog(`Token for ${holder}`, (close) => h("div", {},
    h("div", { class: "dialog-body" }, labelled("Token", input, "Copy it now. It is not stored, and cannot be shown again.")),
    actions(isSecureContext && copy, button("Done", close, { look: "primary" }))));
}

/** @param {Token} token */
function revoke(token) {
  openForm({
    title: `Revoke the token of ${token.name}?`, verb: "Revoke", grave: true,
    about: token.id === me.id ? "You are using this token, and will be signed out." : "Whoever uses it is signed out at once.",
    async submit(_, key) {
      await change("DELETE", path`/tokens/${token.id}`, { key });
      notify(`Revoked the token of ${token.name}.`);
    },
  });
}

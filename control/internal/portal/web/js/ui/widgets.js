// The small pieces that pages are made of.

import { getFile, list } from "../core/api.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";
import { complain } from "./notices.js";

/** @import { Attributes, Child } from "./dom.js" */
/** @import { IconName } from "./icons.js" */

/** Runs work unless the control is still busy. It stays enabled, because a disabled one loses the focus.
 * @param {Element} control @param {() => unknown} work @param {(error: unknown) => void} [failed] */
export async function whileBusy(control, work, failed = complain) {
  if (control.hasAttribute("aria-busy")) return;
  control.setAttribute("aria-busy", "true");
  try {
    await work();
  } catch (error) {
    failed(error);
  } finally {
    control.removeAttribute("aria-busy");
  }
}

/** Drops the second click of a double click, and a held key. By then another button may be in the first one's place. */
export function ignoreRepeats() {
  /** @param {Event} event */
  const drop = (event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener("click", (event) => event.detail > 1 && event.target instanceof Element && event.target.closest("button") && drop(event), true);
  addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && drop(event), true);
}

/** @param {string} text @param {() => unknown} work
 * @param {{look?: string, icon?: IconName, label?: string}} [options] The label is for those who cannot see which row it is in. */
export function button(text, work, options = {}) {
  const element = h("button", { type: "button", class: `button ${options.look ?? ""}`, "aria-label": options.label },
    options.icon && icon(options.icon), text);
  if (!text && options.label) element.title = options.label;
  element.addEventListener("click", () => whileBusy(element, work));
  return element;
}

/** @param {...Child} buttons */
export const actions = (...buttons) => h("div", { class: "actions" }, ...buttons);

/** @param {string} text @param {string} [tone] */
export const chip = (text, tone = "") => h("span", { class: `chip ${tone}` }, text);

/** @param {Child} title @param {Child} [detail] */
export const titled = (title, detail) => h("div", { class: "titled" }, h("strong", {}, title), detail && h("small", {}, detail));

/** @param {string} title @param {string} about @param {...Child} buttons */
export const pageHeader = (title, about, ...buttons) =>
  h("header", { class: "page-header" }, h("div", {}, h("h1", {}, title), h("p", {}, about)), actions(...buttons));

/** @param {string} title @param {Child} tools @param {...Child} content */
export const card = (title, tools, ...content) =>
  h("section", { class: "card", "aria-label": title }, h("header", {}, h("h2", {}, title), tools), ...content);

/** A list that says so when it has no rows. @param {string} whenEmpty */
export const rowList = (whenEmpty) => h("ul", { class: "rows", "data-empty": whenEmpty });

/** @param {[string, Child][]} pairs */
export const facts = (pairs) =>
  h("dl", { class: "facts" }, ...pairs.map(([term, value]) => value && h("div", {}, h("dt", {}, term), h("dd", {}, value))));

/** @param {string} label @param {() => void} changed */
export function searchBox(label, changed) {
  const input = h("input", { type: "search", "aria-label": label, placeholder: label, maxlength: 255, autocomplete: "off", oninput: changed });
  return { input, element: h("div", { class: "search" }, icon("search"), input) };
}

/** @typedef {Record<string, string> | [string, string][]} Choices By value. As pairs they keep their order. */

/** @param {Choices} choices */
export const pairsOf = (choices) => (Array.isArray(choices) ? choices : Object.entries(choices));

/** @param {Choices} choices @param {string} chosen @param {Attributes} [attributes] */
export const select = (choices, chosen, attributes) =>
  h("select", attributes, ...pairsOf(choices).map(([value, text]) => h("option", { value, selected: value === chosen }, text)));

/** @param {string} route @param {() => Query} query @param {string} name
 * @param {{paged?: boolean}} [options] As JSON, a paged list must be put together here. */
export function exportButtons(route, query, name, { paged } = {}) {
  const filename = name.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const asCSV = () => getFile(route, { ...query(), format: "csv" });
  const asJSON = async () => (paged ? new Blob([JSON.stringify(await list(route, query()))]) : getFile(route, query()));
  return [
    button("Export CSV", async () => save(await asCSV(), `${filename}.csv`), { icon: "download" }),
    button("Export JSON", async () => save(await asJSON(), `${filename}.json`), { icon: "download" }),
  ];
}

/** A plain link to the API could not carry the token. @param {Blob} content @param {string} filename */
function save(content, filename) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

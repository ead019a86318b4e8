// Tables. On a narrow screen each row becomes a card, with its headings beside the values.

import { list } from "../core/api.js";
import { watch } from "../core/live.js";
import { h, sync } from "./dom.js";
import { button } from "./widgets.js";

/** @import { Child } from "./dom.js" */

const PAGE = 50;

/** @template T @typedef {[heading: string, cell: (item: T) => Child, look?: "figure" | "buttons" | "time"]} Column */

/** @template T @typedef {{name: string, empty: string, key: (item: T) => string, columns: Column<T>[]}} Layout */

/** @template T @param {Layout<T>} layout */
export function table({ name, empty, key, columns }) {
  const body = h("tbody");
  const headings = columns.map(([heading, , look]) =>
    h("th", { scope: "col", class: look }, h("span", { class: look === "buttons" && "unseen" }, heading)));
  const grid = h("table", { "aria-label": name, hidden: true }, h("thead", {}, h("tr", {}, ...headings)), body);
  const note = h("p", { class: "empty", role: "status" }, "Loading…");
  /** @param {T} item */
  const draw = (item) => h("tr", {}, ...columns.map(([heading, cell, look]) => h("td", { "data-heading": heading, class: look }, cell(item))));
  return {
    element: h("div", { class: "table" }, grid, note),
    /** @param {T[]} items */
    show(items) {
      sync(body, items, key, draw);
      grid.hidden = items.length === 0;
      note.textContent = items.length === 0 ? empty : "";
    },
  };
}

/** Keeps the start of a long list current, and has a button for more of it.
 * @template T @param {AbortSignal} signal @param {string[]} families Of the events that change it.
 * @param {(wanted: number) => Promise<Page<T>>} read @param {(items: T[]) => void} show */
export function pager(signal, families, read, show) {
  let wanted = PAGE;
  const more = button("Show more", () => showAtMost(wanted + PAGE), { look: "more quiet" });
  more.hidden = true;
  const refresh = watch(signal, families, async () => {
    const { items, next } = await read(wanted);
    show(items);
    more.hidden = !next;
  });
  /** @param {number} count */
  function showAtMost(count) {
    wanted = count;
    refresh();
  }
  return { more, restart: () => showAtMost(PAGE) };
}

/** @template T @param {T[]} items @param {number} wanted @returns {Page<T>} */
export const firstOf = (items, wanted) => ({ items: items.slice(0, wanted), next: items.length > wanted ? "more" : undefined });

/** A table of one of the API's lists.
 * @template T @param {AbortSignal} signal @param {Layout<T>} layout
 * @param {{route: string, families: string[], query: () => Query, prepare?: (items: T[]) => Promise<void>}} source */
export function liveTable(signal, layout, { route, families, query, prepare }) {
  const { element, show } = table(layout);
  const { more, restart } = pager(signal, families, async (wanted) => {
    /** @type {Page<T>} */
    const page = await list(route, query(), wanted);
    await prepare?.(page.items);
    return page;
  }, show);
  element.append(more);
  return { element, restart };
}

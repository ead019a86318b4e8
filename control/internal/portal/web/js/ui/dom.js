// Builds elements. Text only ever becomes a text node.

import { now } from "../core/api.js";
import { duration } from "../core/words.js";

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>} Attributes */

/** @param {Child[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function built(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice("on".length), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : String(value));
  }
  element.append(...present(children));
  return element;
}

/** @template {keyof HTMLElementTagNameMap} Tag @param {Tag} tag @param {Attributes} [attributes] @param {...Child} children */
export const h = (tag, attributes = {}, ...children) => built(document.createElement(tag), attributes, children);

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export const svg = (tag, attributes, ...children) => built(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {Element} element @param {...Child} children */
export const fill = (element, ...children) => element.replaceChildren(...present(children));

/** A running count of the time since or until a moment. @param {string} time */
export const clock = (time) => h("time", { class: "clock", datetime: time });

export function tickClocks() {
  for (const element of document.querySelectorAll("time.clock")) {
    element.textContent = duration(Math.abs(now() - Date.parse(element.getAttribute("datetime") ?? "")) / 1000);
  }
}

/** @type {WeakMap<Element, {key: string, look: string}>} */
const drawn = new WeakMap();
/** @type {WeakMap<Element, Element>} */
const successors = new WeakMap();

/** Focuses an element, or whatever has since taken its place. @param {Element | null | undefined} element */
export function refocus(element) {
  while (element && !element.isConnected) element = successors.get(element);
  (element instanceof HTMLElement ? element : document.querySelector("main"))?.focus({ preventScroll: true });
}

/** @param {Element} old @param {Element} fresh */
function handOver(old, fresh) {
  const controls = (/** @type {Element} */ row) => [...row.querySelectorAll("a, button, select, summary")];
  const heirs = controls(fresh);
  controls(old).forEach((control, index) => successors.set(control, heirs[index] ?? heirs.at(-1)));
}

/** Makes a container's children match the items. Rows that did not change are left alone, and the
 * focus stays in its row, so that a live update takes nothing from under a finger or a key.
 * @template T @param {Element} container @param {T[]} items @param {(item: T) => string} keyOf @param {(item: T) => Element} draw */
export function sync(container, items, keyOf, draw) {
  const focused = container.contains(document.activeElement) ? document.activeElement : null;
  const before = new Map([...container.children].map((row) => [drawn.get(row)?.key, row]));
  const rows = items.map((item) => {
    const [key, fresh] = [keyOf(item), draw(item)];
    const [old, look] = [before.get(key), JSON.stringify(item) + fresh.outerHTML];
    if (old && drawn.get(old)?.look === look) return old;
    if (old) handOver(old, fresh);
    drawn.set(fresh, { key, look });
    return fresh;
  });
  const kept = new Set(rows);
  for (const row of [...container.children]) if (!kept.has(row)) row.remove();
  rows.forEach((row, index) => container.children[index] === row || container.insertBefore(row, container.children[index] ?? null));
  if (focused && focused !== document.activeElement) refocus(focused);
  tickClocks();
}

/** Is sync for a single part of a page. @param {Element} container @param {unknown} data @param {() => Element} draw */
export const redraw = (container, data, draw) => sync(container, [data], () => "", draw);

// The fields of forms. Each edits one value of a record, and reads as undefined when it is left empty.

import { h } from "./dom.js";
import { button, pairsOf, select } from "./widgets.js";

/** @import { Attributes } from "./dom.js" */
/** @import { Choices } from "./widgets.js" */

/** @typedef {{element: HTMLElement, read: () => unknown}} Input */
/** @typedef {{path: string, make: (value: unknown) => Input}} Field The path has dots between nested keys. */
/** @typedef {Attributes & {hint?: string}} Extras */

/** @param {unknown} record @param {string} path @returns {unknown} */
export const valueAt = (record, path) => path.split(".").reduce((inner, key) => /** @type {Fields | undefined} */ (inner)?.[key], record);

/** @param {Fields} record @param {string} path @param {unknown} value */
export function setAt(record, path, value) {
  const [key, ...rest] = path.split(".");
  if (rest.length === 0) record[key] = value;
  else setAt(/** @type {Fields} */ (record[key] ??= {}), rest.join("."), value);
}

/** @template T @param {T[]} items */
export const unlessEmpty = (items) => (items.length > 0 ? items : undefined);

/** @param {Field[]} fields @param {unknown} values */
export function fieldSet(fields, values) {
  const inputs = fields.map(({ path, make }) => ({ path, ...make(valueAt(values, path)) }));
  return {
    element: h("div", { class: "fields" }, ...inputs.map((input) => input.element)),
    read() {
      /** @type {Fields} */
      const record = {};
      for (const { path, read } of inputs) {
        const value = read();
        if (value !== undefined) setAt(record, path, value);
      }
      return record;
    },
  };
}

/** @param {string} label @param {HTMLElement} control @param {string} [hint] */
export const labelled = (label, control, hint) => h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));

/** @param {string} label @param {...HTMLElement} content */
export const grouped = (label, ...content) => h("fieldset", {}, h("legend", {}, label), ...content);

/** @param {string} path @param {string} label @param {Extras} extras
 * @param {(value: unknown) => string} show @param {(text: string) => unknown} parse @returns {Field} */
function typed(path, label, { hint, ...attributes }, show, parse) {
  return {
    path,
    make(value) {
      const input = h("input", { type: "text", autocomplete: "off", value: value === undefined ? "" : show(value), ...attributes });
      return { element: labelled(label, input, hint), read: () => (input.value.trim() ? parse(input.value.trim()) : undefined) };
    },
  };
}

/** @param {string} path @param {string} label @param {Extras} [extras] */
export const text = (path, label, extras = {}) => typed(path, label, extras, String, String);

/** @param {string} path @param {string} label @param {Extras} [extras] */
export const number = (path, label, extras = {}) => typed(path, label, { type: "number", ...extras }, String, Number);

/** @param {string} path @param {string} label */
export const megabits = (path, label) =>
  typed(path, `${label}, Mbit/s`, { type: "number", min: 0, step: "any" }, (bits) => String(Number(bits) / 1e6), (typedIn) => Math.round(Number(typedIn) * 1e6));

/** @param {string} path @param {string} label @param {Extras} [extras] */
export const commaList = (path, label, extras = {}) =>
  typed(path, label, extras, (items) => [items].flat().join(", "), (typedIn) => typedIn.split(",").map((item) => item.trim()).filter(Boolean));

/** @param {string} path @param {string} label @param {Choices} choices @param {Extras & {numeric?: boolean}} [extras] @returns {Field} */
export function choice(path, label, choices, { hint, numeric, ...attributes } = {}) {
  return {
    path,
    make(value) {
      const control = select(including(choices, value === undefined ? [] : [String(value)]), String(value ?? ""), attributes);
      return { element: labelled(label, control, hint), read: () => (numeric ? Number(control.value) : control.value) || undefined };
    },
  };
}

/** Adds what a record has and the choices lack, so that saving does not drop it.
 * @param {Choices} choices @param {string[]} values @returns {[string, string][]} */
function including(choices, values) {
  const pairs = new Map(pairsOf(choices));
  for (const value of values) if (!pairs.has(value)) pairs.set(value, value);
  return [...pairs];
}

/** @param {string} label @param {HTMLInputElement} box */
const ticked = (label, box) => h("label", { class: "check" }, box, label);

/** @param {string} path @param {string} label @param {Choices} choices @returns {Field} */
export function checks(path, label, choices) {
  return {
    path,
    make(value) {
      const chosen = Array.isArray(value) ? value : [];
      const pairs = including(choices, chosen);
      const boxes = pairs.map(([id]) => h("input", { type: "checkbox", value: id, checked: chosen.includes(id) }));
      return {
        element: grouped(label, h("div", { class: "checks" }, ...boxes.map((box, index) => ticked(pairs[index][1], box)))),
        read: () => unlessEmpty(boxes.filter((box) => box.checked).map((box) => box.value)),
      };
    },
  };
}

/** @param {string} path @param {string} label @returns {Field} */
export function toggle(path, label) {
  return {
    path,
    make(value) {
      const box = h("input", { type: "checkbox", checked: value === true });
      return { element: grouped("", ticked(label, box)), read: () => box.checked || undefined };
    },
  };
}

/** A list of small records. @param {string} path @param {string} label @param {string} noun @param {Field[]} fields @returns {Field} */
export function repeated(path, label, noun, fields) {
  return {
    path,
    make(value) {
      /** @type {Set<{read: () => Fields}>} */
      const rows = new Set();
      const holder = h("div");
      const add = button(`Add ${noun}`, () => addRow({}).querySelector("input")?.focus(), { icon: "add" });
      /** @param {unknown} values */
      function addRow(values) {
        const row = fieldSet(fields, values);
        const element = h("div", { class: "repeat" }, row.element, button("", () => {
          rows.delete(row);
          element.remove();
          add.focus();
        }, { look: "quiet", icon: "close", label: `Remove this ${noun}` }));
        rows.add(row);
        return holder.appendChild(element);
      }
      if (Array.isArray(value)) value.forEach(addRow);
      const read = () => unlessEmpty([...rows].map((row) => row.read()).filter((record) => Object.keys(record).length > 0));
      return { element: grouped(label, holder, add), read };
    },
  };
}

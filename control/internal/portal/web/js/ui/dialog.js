// Modal dialogs. The browser's own keeps the focus inside and closes on Escape.

import { newKey } from "../core/api.js";
import { h, refocus } from "./dom.js";
import { fieldSet } from "./fields.js";
import { announcer, causeOf } from "./notices.js";
import { actions, button, whileBusy } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @import { Field } from "./fields.js" */

/** @param {string} title @param {(close: () => void) => Child} content */
export function openDialog(title, content) {
  const opener = document.activeElement;
  const dialog = h("dialog", { "aria-label": title });
  const close = () => dialog.close();
  dialog.append(h("h2", {}, title), content(close) || "", announcer());
  dialog.addEventListener("close", () => {
    dialog.remove();
    if (!document.querySelector("dialog[open]")) refocus(opener);
  });
  document.body.append(dialog);
  dialog.showModal();
  // The browser gives the focus to a body that scrolls, and not to its first field.
  if (document.activeElement?.matches(".dialog-body")) refocus(dialog.querySelector("input, select, button"));
}

/** @typedef {object} Form
 * @property {string} title
 * @property {string} [about]
 * @property {Field[]} [fields]
 * @property {object} [values] What the fields start with.
 * @property {string} verb What its button says.
 * @property {boolean} [grave] Cancel has the focus, so that a stray Enter does no harm.
 * @property {(values: Fields, key: string) => Promise<unknown>} submit If it fails, the form stays open and says why. */

/** Every try has the same idempotency key, so one whose answer was lost is not done again. @param {Form} form */
export function openForm({ title, about, fields = [], values = {}, verb, grave, submit }) {
  const key = newKey();
  const inputs = fieldSet(fields, values);
  const problem = h("p", { class: "problem", role: "alert" });
  const go = h("button", { class: `button ${grave ? "danger" : "primary"}` }, verb);
  openDialog(title, (close) => {
    const cancel = button("Cancel", close);
    cancel.autofocus = Boolean(grave);
    /** @param {Event} event */
    function onsubmit(event) {
      event.preventDefault();
      problem.textContent = "";
      whileBusy(go, () => submit(inputs.read(), key).then(close), (error) => (problem.textContent = causeOf(error)));
    }
    return h("form", { onsubmit }, h("div", { class: "dialog-body" }, about && h("p", {}, about), inputs.element), problem, actions(cancel, go));
  });
}

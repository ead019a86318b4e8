// Tells the user how things went: on the screen, and through a screen reader.

import { capitalised } from "../core/words.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";

const GOOD_NEWS_LASTS = 5000;
const MOST_NOTICES = 3;

export const notices = h("div", { class: "notices", "aria-live": "polite" });

/** Bad news stays until it is dismissed. @param {string} text @param {"good" | "bad"} [tone] */
export function notify(text, tone = "good") {
  /** @type {HTMLElement} */
  const notice = h("div", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : undefined },
    icon(tone === "good" ? "check" : "peril"), h("p", {}, text),
    h("button", { type: "button", class: "button quiet", "aria-label": "Dismiss", onclick: () => notice.remove() }, icon("close")));
  for (const earlier of [...notices.children]) if (earlier.textContent === text || earlier.matches(".good")) earlier.remove();
  notices.append(notice);
  if (notices.children.length > MOST_NOTICES) notices.firstElementChild?.remove();
  if (tone === "good") setTimeout(() => notice.remove(), GOOD_NEWS_LASTS);
}

/** @param {unknown} error */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} error */
export const complain = (error) => notify(capitalised(causeOf(error)), "bad");

/** Reports a change. Its warnings name parts of the network, so they are put in other words.
 * @param {string} done @param {Outcome<unknown>} outcome */
export function confirmChange(done, outcome) {
  if (outcome.warnings.length === 0) notify(done);
  else notify(`${done} Part of the network has not confirmed it yet, and will catch up when it is back.`, "bad");
}

export const announcer = () => h("div", { class: "announcer unseen", role: "alert" });

/** Interrupts a screen reader. Behind an open dialog the page is mute, so each has its own announcer.
 * @param {string} text */
export function announce(text) {
  const region = document.querySelector("dialog[open] .announcer") ?? document.querySelector(".announcer");
  region?.replaceChildren(h("p", {}, text));
}

// The dispatcher's first page.

import { amOneOf, SUPERVISORS } from "../core/session.js";
import { activityCard } from "../reports/history.js";
import { h } from "../ui/dom.js";
import { button, pageHeader } from "../ui/widgets.js";
import { incidentsCard, openIncidentButton } from "./incidents.js";
import { respondersCard } from "./responders.js";
import { askForUplift, upliftsCard } from "./uplifts.js";

/** @param {AbortSignal} signal */
export function boardPage(signal) {
  return [
    pageHeader("Dispatch", "Put a responder's calls, video and data ahead of everyone else's.",
      button("Start uplift", () => askForUplift(), { icon: "uplift" }), openIncidentButton()),
    h("div", { class: "columns" },
      h("div", {}, respondersCard(signal)),
      h("div", {}, incidentsCard(signal), upliftsCard(signal), amOneOf(SUPERVISORS) && activityCard(signal))),
  ];
}

// Who did what.

import { list } from "../core/api.js";
import { agencyName, learnNames } from "../core/directory.js";
import { watch } from "../core/live.js";
import { ADMINS, amOneOf } from "../core/session.js";
import { moment, namedIn, ROLES, story } from "../core/words.js";
import { h, sync } from "../ui/dom.js";
import { liveTable } from "../ui/table.js";
import { card, exportButtons, pageHeader, rowList, select, titled } from "../ui/widgets.js";
import { periodFilter } from "./period.js";

const OPERATIONS = ["emergency", "peril", "uplift", "incident"];
const RECENT = 6;

/** @param {HistoryEvent} event */
const author = ({ by }) => (by.role ? (by.name === "socket" ? "Command line" : by.name) : "Firelane");

/** @param {HistoryEvent} event */
export const drawStory = (event) =>
  h("li", { class: `story of-${event.type.split(".")[0]}` }, titled(story(event), `${moment(event.time)} · ${author(event)}`));

/** @param {AbortSignal} signal */
export function activityCard(signal) {
  const rows = rowList("Loading…");
  watch(signal, OPERATIONS, async () => {
    /** @type {Page<HistoryEvent>} */
    const { items } = await list("/history", { type: OPERATIONS.join(), since: new Date(Date.now() - 86_400_000).toISOString() }, RECENT);
    await learnNames(namedIn(items));
    rows.dataset.empty = "Nothing has happened in the last day.";
    sync(rows, items, (event) => event.id, drawStory);
  });
  return card("Recent activity", h("a", { href: "#/history" }, "All history"), rows);
}

/** @param {HistoryEvent} event */
function differences({ before, after }) {
  if (!before || !after) return undefined;
  const shown = (/** @type {unknown} */ value) => JSON.stringify(value) ?? "nothing";
  const changed = Object.keys({ ...before, ...after }).filter((key) => shown(before[key]) !== shown(after[key]));
  return h("details", {}, h("summary", {}, "What changed"), ...changed.map((key) => h("code", {}, `${key}: ${shown(before[key])} → ${shown(after[key])}`)));
}

/** @param {AbortSignal} signal */
export function historyPage(signal) {
  const administers = amOneOf(ADMINS);
  const kinds = {
    "": "Everything", "emergency,peril": "Emergencies and perils", incident: "Incidents", uplift: "Uplifts", "user,roster,device,group": "People and devices",
    ...(administers && { "agency,application,template,profile,policy": "Settings", "token,webhook": "Access" }),
  };
  const type = select(kinds, "", { "aria-label": "Kind of event", onchange: () => restart() });
  const period = periodFilter(() => restart());
  const query = () => ({ type: type.value, ...period.moments() });
  const { element, restart } = liveTable(signal, {
    name: "History", empty: "Nothing of this kind happened in this period.", key: (/** @type {HistoryEvent} */ event) => event.id,
    columns: [
      ["What", (event) => titled(story(event), administers && differences(event))],
      ["By", (event) => titled(author(event), event.by.role && ROLES[event.by.role])],
      ["Agency", (event) => event.agency && agencyName(event.agency)],
      ["When", (event) => moment(event.time), "time"],
    ],
  }, { route: "/history", families: ["*"], query, prepare: (events) => learnNames(namedIn(events)) });
  return [
    pageHeader("History", "Who did what, the newest first.", ...exportButtons("/history", query, "history", { paged: true })),
    h("div", { class: "card" }, h("header", {}, type, period.element), element),
  ];
}

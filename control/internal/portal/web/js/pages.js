// Every page, and who sees it. A user starts on the first that is theirs.

import { ADMINS, STAFF, SUPERVISORS } from "./core/session.js";
import { boardPage } from "./dispatch/board.js";
import { incidentPage } from "./dispatch/incident.js";
import { incidentsPage } from "./dispatch/incidents.js";
import { selfPage } from "./dispatch/self.js";
import { KINDS } from "./manage/kinds.js";
import { recordsPage } from "./manage/records.js";
import { tokensPage } from "./manage/tokens.js";
import { networkPage } from "./network/page.js";
import { historyPage } from "./reports/history.js";
import { reportsPage } from "./reports/usage.js";

/** @typedef {object} Destination
 * @property {string} id Its address is #/id, or #/id/item.
 * @property {string} title
 * @property {string} section
 * @property {import("./ui/icons.js").IconName} icon
 * @property {Role[]} roles
 * @property {(signal: AbortSignal, item: string) => Node[]} draw The signal comes when the user leaves. */

/** @type {Destination[]} */
export const PAGES = [
  { id: "me", title: "My status", section: "Respond", icon: "user", roles: ["responder"], draw: selfPage },
  { id: "dispatch", title: "Dispatch", section: "Respond", icon: "dispatch", roles: STAFF, draw: boardPage },
  {
    id: "incidents", title: "Incidents", section: "Respond", icon: "incident", roles: STAFF,
    draw: (signal, id) => (id ? incidentPage(signal, id) : incidentsPage(signal)),
  },
  { id: "network", title: "Network", section: "Respond", icon: "network", roles: ["network-admin"], draw: networkPage },
  { id: "history", title: "History", section: "Review", icon: "history", roles: SUPERVISORS, draw: historyPage },
  { id: "reports", title: "Reports", section: "Review", icon: "report", roles: SUPERVISORS, draw: reportsPage },
  ...KINDS.map((kind) => ({
    id: kind.plural, title: kind.title, section: "Manage", icon: kind.noun, roles: kind.editors ?? ADMINS,
    draw: (/** @type {AbortSignal} */ signal) => recordsPage(signal, kind),
  })),
  { id: "tokens", title: "Tokens", section: "Manage", icon: "token", roles: ADMINS, draw: tokensPage },
];

// Reports of how priority was used, and of who sent how much.

import { get } from "../core/api.js";
import { agencyName, learnNames, userName } from "../core/directory.js";
import { capitalised, duration, moment, namedIn, people, size } from "../core/words.js";
import { h } from "../ui/dom.js";
import { firstOf, liveTable, pager, table } from "../ui/table.js";
import { actions, card, chip, exportButtons, pageHeader, titled } from "../ui/widgets.js";
import { periodFilter } from "./period.js";

/** @import { Layout } from "../ui/table.js" */

/** @typedef {{agency: string, users: string[], sent: number, received: number}} Total */

/** @type {Layout<UsageRecord>} */
export const RECORDS = {
  name: "Use of priority", empty: "No emergency, peril or uplift is on record.",
  key: (record) => `${record.kind} ${record.subject} ${record.started}`,
  columns: [
    ["Who", (record) => titled(people(record.users) || "An unknown device", record.kind !== "preemption" && record.reason)],
    ["What", (record) => (record.kind === "preemption" ? chip("Gave way") : chip(capitalised(record.kind), record.kind))],
    ["Started by", (record) => (record.kind === "preemption" ? userName(record.started_by ?? "") : record.started_by)],
    ["Started", (record) => moment(record.started), "time"],
    ["Lasted", (record) => record.kind !== "preemption" && (record.ended ? duration(record.seconds) : "In force"), "figure"],
  ],
};

/** @type {Layout<Total>} */
export const TRAFFIC = {
  name: "Traffic by responder", empty: "No traffic is on record.", key: (total) => `${total.agency} ${total.users}`,
  columns: [
    ["Responder", (total) => titled(people(total.users) || "Shared devices")],
    ["Agency", (total) => agencyName(total.agency)],
    ["Sent", (total) => size(total.sent), "figure"],
    ["Received", (total) => size(total.received), "figure"],
  ],
};

/** Adds up each user's devices and classes of traffic, the busiest user first. @param {UsageRow[]} rows */
export function perUser(rows) {
  /** @type {Map<string, Total>} */
  const totals = new Map();
  for (const { agency, user_id: id, uplink_bytes: sent, downlink_bytes: received } of rows) {
    const key = JSON.stringify([agency, id]);
    const total = totals.get(key) ?? { agency, users: id ? [id] : [], sent: 0, received: 0 };
    totals.set(key, { ...total, sent: total.sent + sent, received: total.received + received });
  }
  return [...totals.values()].sort((a, b) => b.sent + b.received - a.sent - a.received);
}

/** @param {AbortSignal} signal */
export function reportsPage(signal) {
  const period = periodFilter(() => [records, totals].forEach((part) => part.restart()));
  const records = liveTable(signal, RECORDS, {
    route: "/records", families: ["emergency", "peril", "uplift"], query: period.moments, prepare: (items) => learnNames(namedIn(items)),
  });
  const traffic = table(TRAFFIC);
  const totals = pager(signal, [], async (wanted) => {
    /** @type {{items: UsageRow[] | null}} */
    const { items } = await get("/usage", period.days());
    const page = firstOf(perUser(items ?? []), wanted);
    await learnNames(namedIn(page.items));
    return page;
  }, traffic.show);
  return [
    pageHeader("Reports", "What has ended in a period. Each incident has its own report on its page.", period.element),
    h("div", { class: "stack" },
      card(RECORDS.name, actions(...exportButtons("/records", period.moments, "priority", { paged: true })), records.element),
      card(TRAFFIC.name, actions(...exportButtons("/usage", period.days, "traffic")), traffic.element, totals.more)),
  ];
}

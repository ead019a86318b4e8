// One site: its chart, and the same figures as a table.

import { capitalised, dotted, plural, rate } from "../core/words.js";
import { fill, h, sync } from "../ui/dom.js";
import { card, chip } from "../ui/widgets.js";
import { laneChart, loadOf } from "./chart.js";

/** @import { Reading } from "./chart.js" */

const LANES = ["Signalling", "Guaranteed voice", "Other guarantees", "Emergency", "Critical data", "Preferred", "Premium", "Best effort"];
const FULL = 0.95;

/** Packets a second since the reading before. @param {Reading[]} readings @param {number} index */
function dropRate(readings, index) {
  const [earlier, latest] = readings.slice(-2);
  if (!latest) return 0;
  const dropped = latest.lanes[index].dropped - (earlier.lanes[index]?.dropped ?? Infinity);
  return Math.ceil((Math.max(0, dropped) * 1000) / (latest.time - earlier.time));
}

/** @param {Reading[]} readings */
function laneRows(readings) {
  return (readings.at(-1)?.lanes ?? []).map(({ lane, load }, index) => {
    const drops = dropRate(readings, index);
    return h("tr", { class: load || drops ? undefined : "idle" },
      h("th", { scope: "row" }, h("span", { class: `swatch lane-${lane}`, "aria-hidden": "true" }, String(lane)), LANES[lane - 1]),
      h("td", {}, load ? rate(load) : "idle"), h("td", { class: drops > 0 && "dropping" }, drops ? `${drops.toLocaleString()}/s` : "–"));
  });
}

/** What a site's health adds to its summary. Only a site that is known to be sound may look so. @param {SiteHealth} [health] */
function healthChip(health) {
  switch (health?.state) {
    case "degraded": return chip("Degraded", "emergency");
    case "reduced": return chip(`Reduced to ${rate(health.capacity)} of ${rate(health.configured)}`, "peril");
    case "assumed": return chip("Capacity not measured");
    case "ok": return false;
    default: return chip("Health not reported");
  }
}

/** @param {string} name */
export function siteCard(name) {
  const [chart, summary, rows] = [laneChart(), h("div", { class: "site-summary" }), h("tbody")];
  const headings = h("tr", {}, ...["Lane", "Rate", "Drops"].map((heading) => h("th", { scope: "col" }, heading)));
  const lanes = h("table", { class: "lanes", "aria-label": `Lanes of ${name}` }, h("thead", {}, headings), rows);
  const reasons = h("ul", { class: "reasons", "aria-label": `Health of ${name}` });
  const footer = h("p", { class: "decision" });

  /** @param {Site} site @param {Reading[]} readings @param {string} [decision] */
  function show(site, readings, decision) {
    const { health } = site;
    const { guaranteed, guaranteeable } = site[site.leaving];
    const capacity = health?.capacity ?? site[site.leaving].capacity;
    const sound = health?.state === "ok" || health?.state === "assumed";
    const load = loadOf(site.lanes ?? []);
    fill(summary,
      h("small", {}, dotted(site.agent, plural(site.bearers, "bearer"), capacity > 0 && `${rate(guaranteed)} of ${rate(guaranteeable)} guaranteed`)),
      healthChip(health),
      site.waiting > 0 && chip(`${site.waiting} without guarantee`, "peril"),
      capacity > 0 && (load > capacity * FULL
        ? chip(`Full ${site.leaving}`, "incident")
        : chip(`${Math.round((100 * load) / capacity)}% of ${site.leaving}`, sound ? "good" : "")));
    sync(reasons, [...new Set([...(health?.reasons ?? []).map((reason) => reason.text), ...(health?.notes ?? [])])], String, (text) => h("li", {}, capitalised(text)));
    chart.show(readings, capacity);
    fill(rows, ...laneRows(readings));
    fill(footer, decision);
  }
  return { element: card(name, summary, reasons, h("div", { class: "site" }, chart.element, lanes), footer), show };
}

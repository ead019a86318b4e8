// The operator's page: every site's lanes, read once a second.

import { get } from "../core/api.js";
import { watch } from "../core/live.js";
import { capitalised } from "../core/words.js";
import { h, sync } from "../ui/dom.js";
import { icon } from "../ui/icons.js";
import { causeOf } from "../ui/notices.js";
import { pageHeader, searchBox } from "../ui/widgets.js";
import { admissionsCard } from "./admissions.js";
import { WINDOW } from "./chart.js";
import { siteCard } from "./site.js";

/** @import { Reading } from "./chart.js" */

const READ_EVERY = 1000;
const STATUS_EVERY = 10_000;
const MOST_CHARTS = 12;

/** By site. They outlast the page, so that coming back does not start from nothing. @type {Map<string, Reading[]>} */
let readings = new Map();

/** @param {Site} site */
const keyOf = (site) => `${site.name} ${site.agent ?? ""}`;

/** Sites in trouble come first, since only a few are drawn. @param {Site} site */
const rankOf = (site) => (site.health?.state === "degraded" ? 0 : site.health?.state === "reduced" ? 1 : 2);

/** @param {Site[]} sites */
function record(sites) {
  const time = performance.now();
  readings = new Map(sites.map((site) => {
    const recent = readings.get(keyOf(site))?.filter((reading) => time - reading.time < WINDOW + READ_EVERY) ?? [];
    return [keyOf(site), [...recent, { time, lanes: site.lanes ?? [] }]];
  }));
}

/** @param {AbortSignal} signal @param {number} interval @param {() => Promise<void>} load */
function poll(signal, interval, load) {
  const refresh = watch(signal, [], load);
  const timer = setInterval(() => document.hidden || refresh(), interval);
  signal.addEventListener("abort", () => clearInterval(timer));
}

/** @param {AbortSignal} signal */
function warningList(signal) {
  const rows = h("ul", { class: "warnings", "aria-label": "Warnings" });
  poll(signal, STATUS_EVERY, async () => {
    /** @type {Status} */
    const status = await get("/status");
    const warnings = [...status.components.filter((part) => !part.ready).map((part) => `${part.name}: ${part.detail}`), ...(status.warnings ?? [])];
    if (status.agent?.mode === "observe") warnings.unshift("Firelane is only observing: it drops, queues and marks nothing");
    sync(rows, [...new Set(warnings)], String, (warning) => h("li", {}, icon("peril"), capitalised(warning)));
  });
  return rows;
}

/** @param {AbortSignal} signal */
export function networkPage(signal) {
  /** @type {Site[]} */
  let sites = [];
  /** @type {Map<string, ReturnType<typeof siteCard>>} */
  let cards = new Map();
  /** @type {Map<string, string>} */
  const decisions = new Map();
  const [holder, note] = [h("div", { class: "stack" }), h("p", { class: "empty", role: "status" }, "Loading…")];
  const search = searchBox("Find a site", draw);

  function draw() {
    const matches = sites.filter((site) => keyOf(site).toLowerCase().includes(search.input.value.trim().toLowerCase()));
    matches.sort((a, b) => rankOf(a) - rankOf(b));
    cards = new Map(matches.slice(0, MOST_CHARTS).map((site) => {
      const card = cards.get(keyOf(site)) ?? siteCard(site.name);
      card.show(site, readings.get(keyOf(site)) ?? [], decisions.get(site.name));
      return [keyOf(site), card];
    }));
    const elements = [...cards.values()].map((card) => card.element);
    if (elements.length !== holder.children.length || elements.some((element, index) => element !== holder.children[index])) holder.replaceChildren(...elements);
    say(matches.length === 0 ? "No site was found." : matches.length > MOST_CHARTS ? `These are ${MOST_CHARTS} of ${matches.length} sites. Search for the others.` : "");
  }
  /** A screen reader would repeat a text that is set again. @param {string} text */
  function say(text) {
    if (note.textContent !== text) note.textContent = text;
  }

  poll(signal, READ_EVERY, async () => {
    try {
      sites = (await get("/sites")) ?? [];
      record(sites);
      draw();
    } catch (error) {
      say(`The charts have stopped. ${capitalised(causeOf(error))}`);
    }
  });
  return [
    pageHeader("Network", "Each site's backhaul has eight lanes, served in order.", search.element),
    h("div", { class: "stack" }, warningList(signal), note, holder, admissionsCard(signal, decisions)),
  ];
}

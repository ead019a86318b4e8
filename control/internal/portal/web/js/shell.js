// What surrounds every page: the menu, the state of the connection, and the alarms.

import { now } from "./core/api.js";
import { agencyName, loadDirectory } from "./core/directory.js";
import { connect, watch } from "./core/live.js";
import { amOneOf, me, signOut } from "./core/session.js";
import { dotted, moment, ROLES } from "./core/words.js";
import { alarmBand } from "./dispatch/alarms.js";
import { PAGES } from "./pages.js";
import { brand } from "./signin.js";
import { switchTheme } from "./theme.js";
import { fill, h, tickClocks } from "./ui/dom.js";
import { icon } from "./ui/icons.js";
import { announce, announcer, complain, notices } from "./ui/notices.js";
import { actions, button, titled } from "./ui/widgets.js";

/** @import { Destination } from "./pages.js" */

const title = { page: "", alarms: "", outage: "" };

/** @param {Partial<typeof title>} parts */
function retitle(parts) {
  Object.assign(title, parts);
  document.title = dotted(title.outage, title.alarms, title.page, "Firelane");
}

export function showShell() {
  const forever = new AbortController().signal;
  const pages = PAGES.filter((page) => amOneOf(page.roles));
  const main = h("main", { tabindex: -1 });
  const connection = connectionState();
  const pinned = h("div", { class: "pinned" }, connection.banner, alarmBand(forever, (alarms) => retitle({ alarms })));
  fill(document.body,
    button("Skip to the page", () => main.focus(), { look: "skip primary" }),
    sidebar(pages, connection.lamp),
    h("div", { class: "stage" }, pinned, main),
    notices, announcer());
  // What has the focus must not scroll to behind the alarms.
  new ResizeObserver(() => (document.documentElement.style.scrollPaddingTop = `${pinned.offsetHeight + 8}px`)).observe(pinned);

  watch(forever, ["agency", "application"], loadDirectory);
  connect({ connection: connection.show, failed: complain, signedOut: () => signOut("Your token was revoked or has expired.") });
  setInterval(tickClocks, 1000);
  addEventListener("keydown", searchOnSlash);
  route(pages, main);
}

/** @param {Destination[]} pages @param {HTMLElement} lamp */
function sidebar(pages, lamp) {
  const sections = [...new Set(pages.map((page) => page.section))].map((section) => h("div", { role: "group", "aria-label": section },
    h("p", { "aria-hidden": "true" }, section),
    ...pages.filter((page) => page.section === section).map((page) => h("a", { href: `#/${page.id}`, onclick: () => unfold(false) }, icon(page.icon), page.title))));
  const toggle = button("", () => unfold(toggle.getAttribute("aria-expanded") !== "true"), { look: "quiet menu", icon: "menu", label: "Menu" });
  /** @param {boolean} open */
  const unfold = (open) => toggle.setAttribute("aria-expanded", String(open));
  unfold(false);
  /** @param {Event} event */
  function onkeydown(event) {
    if (!(event instanceof KeyboardEvent) || event.key !== "Escape" || toggle.ariaExpanded !== "true") return;
    unfold(false);
    toggle.focus();
  }
  return h("header", { class: "sidebar", onkeydown }, brand(), lamp, toggle, h("nav", { "aria-label": "Pages" }, ...sections),
    h("div", { class: "account" }, titled(me.name, dotted(ROLES[me.role], me.agency && agencyName(me.agency))), actions(
      button("Sign out", () => signOut(), { look: "quiet", icon: "leave" }),
      button("", switchTheme, { look: "quiet", icon: "theme", label: "Switch between light and dark" }))));
}

function connectionState() {
  const lamp = h("span", { class: "lamp" }, "Live");
  const banner = h("section", { class: "outage", "aria-label": "Connection" });
  let heard = now();
  /** @param {boolean} connected */
  function show(connected) {
    if (connected) heard = now();
    if (connected !== document.body.classList.contains("offline")) return;
    document.body.classList.toggle("offline", !connected);
    lamp.textContent = connected ? "Live" : "Offline";
    retitle({ outage: connected ? "" : "Offline" });
    announce(connected ? "The connection is back." : "The connection is lost.");
    if (connected) fill(banner);
    else fill(banner, icon("offline"), titled("Connection lost. Trying again…", `This page shows how things stood at ${moment(heard)}. New emergencies will not appear.`));
  }
  return { lamp, banner, show };
}

/** @param {Destination[]} pages @param {HTMLElement} main */
function route(pages, main) {
  let visit = new AbortController();
  function draw() {
    const [, id, item = ""] = location.hash.split("/");
    const page = pages.find((candidate) => candidate.id === id) ?? pages[0];
    visit.abort();
    visit = new AbortController();
    for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.getAttribute("href") === `#/${page.id}` ? "page" : null;
    fill(main, ...page.draw(visit.signal, new URLSearchParams(`item=${item}`).get("item") ?? ""));
    retitle({ page: page.title });
  }
  draw();
  addEventListener("hashchange", () => {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    draw();
    scrollTo(0, 0);
    main.focus({ preventScroll: true });
  });
}

/** @param {KeyboardEvent} event */
function searchOnSlash(event) {
  const search = document.querySelector("main input[type=search]");
  const typing = event.target instanceof Element && event.target.closest("input, select, dialog");
  if (event.key !== "/" || typing || !(search instanceof HTMLInputElement)) return;
  event.preventDefault();
  search.focus();
  search.select();
}

// Keeps pages current. An event only says that something changed: a page then reads its data again,
// as it does after an outage, so a missed event loses nothing.

import { hasStatus, isOutage, request } from "./api.js";

const PROBE_EVERY = 3000;
const PROBE_PATIENCE = 4000;
const RETRY_AFTER = 1000;
// The server speaks at least every 30 s.
const LONGEST_SILENCE = 40_000;
const SHORTEST_REFRESH = 300;

/** @typedef {{families: string[], refresh: () => void}} Watcher */
/** @typedef {{connection: (connected: boolean) => void, signedOut: () => void, failed: (error: unknown) => void}} Listener */

/** @type {Set<Watcher>} */
const watchers = new Set();
/** @type {Listener | undefined} */
let listener;
let stream = new AbortController();
let streaming = false;

/** @param {number} milliseconds @returns {Promise<void>} */
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Runs load now and after each event of the families ("*" for any), never two at once, until the signal.
 * @param {AbortSignal} signal @param {string[]} families @param {() => Promise<void>} load
 * @returns {() => void} Runs it again. */
export function watch(signal, families, load) {
  let running = false;
  let stale = false;
  async function refresh() {
    stale = true;
    if (running) return;
    running = true;
    while (stale && !signal.aborted) {
      stale = false;
      try {
        await load();
      } catch (error) {
        if (isOutage(error) || hasStatus(error, 401, 429)) {
          stale = true;
          await sleep(RETRY_AFTER);
        } else if (!signal.aborted) listener?.failed(error);
      }
      await sleep(SHORTEST_REFRESH);
    }
    running = false;
  }
  const watcher = { families, refresh };
  watchers.add(watcher);
  signal.addEventListener("abort", () => watchers.delete(watcher));
  refresh();
  return refresh;
}

/** @param {string} [family] If absent, everything may have changed. */
function changed(family) {
  for (const { families, refresh } of watchers) {
    if (!family || families.includes(family) || families.includes("*")) refresh();
  }
}

/** Follows the server for as long as the page is open. @param {Listener} to */
export function connect(to) {
  listener = to;
  // A browser has six connections to a host. If hidden tabs each held one, an emergency could wait for ever.
  document.addEventListener("visibilitychange", () => document.hidden && stream.abort());
  follow();
  probe(to);
}

async function follow() {
  for (; ; await sleep(RETRY_AFTER)) {
    if (document.hidden) continue;
    stream = new AbortController();
    await readEvents(stream).catch(() => {}); // the probe tells the user
    streaming = false;
  }
}

/** @param {AbortController} controller */
async function readEvents(controller) {
  const giveUpLater = () => setTimeout(() => controller.abort(), LONGEST_SILENCE);
  let watchdog = giveUpLater();
  const response = await request("GET", "/events", { signal: controller.signal });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  streaming = true;
  changed();
  for (let unfinished = ""; reader; ) {
    const { done, value } = await reader.read();
    if (done) return;
    clearTimeout(watchdog);
    watchdog = giveUpLater();
    const lines = (unfinished + value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines.filter((text) => text.startsWith("data:"))) {
      /** @type {HistoryEvent} */
      const event = JSON.parse(line.slice("data:".length));
      changed(event.type.split(".")[0]);
    }
  }
}

/** A cut cable closes no stream, so only asking shows it soon. Without a stream, this also polls.
 * @param {Listener} to */
async function probe(to) {
  for (;;) {
    try {
      await (await request("GET", "/me", { signal: AbortSignal.timeout(PROBE_PATIENCE) })).json();
      to.connection(true);
      if (!streaming) changed();
    } catch (error) {
      if (hasStatus(error, 401)) return to.signedOut();
      if (!hasStatus(error, 429)) {
        stream.abort();
        to.connection(false);
      }
    }
    await sleep(streaming ? PROBE_EVERY : RETRY_AFTER * 2);
  }
}

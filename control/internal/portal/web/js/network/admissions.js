// Who lost a guarantee, to whom, and why.

import { list } from "../core/api.js";
import { learnNames } from "../core/directory.js";
import { capitalised, moment, namedIn, people } from "../core/words.js";
import { liveTable } from "../ui/table.js";
import { card, chip, titled } from "../ui/widgets.js";

const FAMILY = "bearer";
const OUTCOMES = { preempted: ["Pre-empted", "peril"], refused: ["Refused", "peril"], restored: ["Restored", "good"] };

/** @typedef {HistoryEvent & {admission: Admission}} Decision */

/** @param {AdmissionParty} party @param {string} [name] */
const drawParty = (party, name) => titled(name || party.imsi || "An unknown device", `QCI ${party.qci} · ARP ${party.arp_level}`);

/** @param {AbortSignal} signal @param {Map<string, string>} latest Gets each site's latest decision, as a sentence. */
export function admissionsCard(signal, latest) {
  /** Who is signed in to each device that took a guarantee. @type {Map<string, string>} */
  const takers = new Map();
  /** @param {Decision[]} decisions */
  async function prepare(decisions) {
    await learnNames(namedIn(decisions));
    for (const imsi of decisions.map((decision) => decision.admission.for?.imsi)) {
      if (!imsi || takers.has(imsi)) continue;
      /** @type {Page<User>} */
      const { items } = await list("/users", { q: imsi }, 3);
      takers.set(imsi, items.filter((user) => user.devices?.some((device) => device.imsi === imsi)).map((user) => user.alias ?? user.user_id).join(", "));
    }
    for (const { time, users, admission } of decisions.toReversed()) {
      const taker = admission.for?.imsi && (takers.get(admission.for.imsi) || admission.for.imsi);
      const what = `${people(users) || admission.imsi || "A device"} was ${OUTCOMES[admission.event][0].toLowerCase()}${taker ? ` for ${taker}` : ""}`;
      latest.set(admission.site, `${moment(time)} · ${what}: ${admission.reason}.`);
    }
  }
  const since = new Date(Date.now() - 86_400_000).toISOString();
  const { element } = liveTable(signal, {
    name: "Pre-emptions", empty: "Every guarantee has held in the last day.", key: (/** @type {Decision} */ decision) => decision.id,
    columns: [
      ["Who", ({ admission, users }) => drawParty(admission, people(users))],
      ["What", ({ admission }) => chip(OUTCOMES[admission.event][0], OUTCOMES[admission.event][1])],
      ["In favour of", ({ admission }) => admission.for && drawParty(admission.for, takers.get(admission.for.imsi ?? ""))],
      ["Why", ({ admission }) => capitalised(admission.reason)],
      ["Site", ({ admission }) => admission.site],
      ["When", ({ time }) => moment(time), "time"],
    ],
  }, { route: "/history", families: [FAMILY], query: () => ({ type: FAMILY, since }), prepare });
  return card("Pre-emptions", null, element);
}

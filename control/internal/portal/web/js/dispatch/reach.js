// How far a responder's priority reaches.

import { get, path } from "../core/api.js";
import { capitalised } from "../core/words.js";
import { h } from "../ui/dom.js";

/** @typedef {{imsi?: string, traffic: string, reach?: "radio" | "backhaul", reach_why?: string}} ExplainedLine */

/** The reasons are for an engineer, so they are folded away. @param {User} user */
export async function reachOf(user) {
  /** @type {{lines: ExplainedLine[]}} */
  const { lines } = await get(path`/users/${user.user_id}/explanation`);
  const treated = lines.filter((line) => line.reach);
  const onRadio = treated.filter((line) => line.reach === "radio").length;
  const verdict = onRadio === treated.length ? "over the air and from the tower on" : onRadio ? "from the tower on, and partly over the air" : "from the tower on, but not over the air";
  /** @param {ExplainedLine} line */
  const draw = (line) => h("div", {},
    h("dt", {}, `${capitalised(line.traffic)}, device ${line.imsi}`),
    h("dd", {}, `${line.reach === "radio" ? "Radio and backhaul" : "Backhaul only"}: ${line.reach_why}`));
  return treated.length ? h("details", {}, h("summary", {}, `Priority applies ${verdict}`), h("dl", {}, ...treated.map(draw))) : undefined;
}

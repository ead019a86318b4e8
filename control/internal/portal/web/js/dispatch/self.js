// A responder's own page.

import { get, path } from "../core/api.js";
import { remember, userName } from "../core/directory.js";
import { watch } from "../core/live.js";
import { me } from "../core/session.js";
import { h, redraw } from "../ui/dom.js";
import { actions, card, facts, pageHeader } from "../ui/widgets.js";
import { alarmButton } from "./alarms.js";
import { dutyButton, factsOf, statusChips, USER_EVENTS } from "./responders.js";

/** @param {AbortSignal} signal */
export function selfPage(signal) {
  const [buttons, details] = [h("div"), h("div")];
  watch(signal, USER_EVENTS, async () => {
    /** @type {User} */
    const user = await get(path`/users/${me.user_id ?? ""}`);
    remember(user);
    redraw(buttons, user, () => actions(alarmButton("emergency", user), alarmButton("peril", user), dutyButton(user)));
    const known = await factsOf(user);
    redraw(details, user, () => card(userName(user.user_id), statusChips(user), facts(known)));
  });
  return [pageHeader("My status", "An emergency puts your calls, video and data first, and shows at dispatch."), h("div", { class: "self" }, buttons, details)];
}

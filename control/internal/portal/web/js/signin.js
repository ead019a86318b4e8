import { ApiError, hasStatus, storedToken, storeToken } from "./core/api.js";
import { loadDirectory } from "./core/directory.js";
import { sleep } from "./core/live.js";
import { identify, takeFarewell } from "./core/session.js";
import { fill, h } from "./ui/dom.js";
import { labelled } from "./ui/fields.js";
import { causeOf } from "./ui/notices.js";
import { whileBusy } from "./ui/widgets.js";

export const brand = () => h("div", { class: "brand" }, h("img", { src: "portal/icon.svg", alt: "" }), "Firelane");

/** @param {...import("./ui/dom.js").Child} content */
const showGate = (...content) => fill(document.body, h("main", { class: "gate" }, h("div", {}, brand(), ...content)));

async function enter() {
  // Anything else could not go in a header, and would look like an outage.
  if (!/^[!-~]+$/.test(storedToken() ?? "")) throw new ApiError(401, "not a token");
  await identify();
  await loadDirectory();
}

/** @param {unknown} error */
function whyRefused(error) {
  storeToken(null);
  if (hasStatus(error, 403)) return "This token is for a script, and cannot sign in.";
  return hasStatus(error, 401) ? "This token is unknown, revoked or expired." : causeOf(error);
}

/** Resolves once the tab has a good token. */
export async function signIn() {
  let why = takeFarewell();
  while (storedToken()) {
    try {
      return await enter();
    } catch (error) {
      if (hasStatus(error, 401) || hasStatus(error, 403)) why = whyRefused(error);
      else {
        showGate(h("p", { class: "card", role: "status" }, "Firelane does not answer. Trying again…"));
        await sleep(2000);
      }
    }
  }
  await askForToken(why);
}

/** @param {string} why @returns {Promise<void>} */
function askForToken(why) {
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const problem = h("p", { class: "problem", role: "alert" }, why);
  const go = h("button", { class: "button primary" }, "Sign in");
  const form = h("form", { class: "card" },
    h("h1", {}, "Sign in"), h("p", {}, "Priority for public-safety traffic."),
    labelled("Access token", input, "Your administrator gives you one."), problem, go,
    !isSecureContext && h("small", {}, "This connection is not encrypted. Use it only on a network that you trust."));
  showGate(form, h("p", {}, "The first token comes from the server:", h("code", {}, "firelane tokens create NAME --role network-admin")));
  input.focus();
  return new Promise((resolve) => form.addEventListener("submit", (event) => {
    event.preventDefault();
    storeToken(input.value.trim());
    whileBusy(go, () => enter().then(resolve), (error) => {
      problem.textContent = whyRefused(error);
      input.select();
    });
  }));
}

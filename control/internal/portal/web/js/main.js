import { storeToken } from "./core/api.js";
import { showShell } from "./shell.js";
import { signIn } from "./signin.js";
import { applyTheme } from "./theme.js";
import { ignoreRepeats } from "./ui/widgets.js";

const TOKEN_LINK = "#token=";

/** A browser sends no fragment to the server. This also takes it out of the address bar. */
function takeLinkedToken() {
  if (!location.hash.startsWith(TOKEN_LINK)) return false;
  storeToken(location.hash.slice(TOKEN_LINK.length));
  history.replaceState(null, "", location.pathname);
  return true;
}

takeLinkedToken();
addEventListener("hashchange", () => takeLinkedToken() && location.reload());
applyTheme();
ignoreRepeats();
await signIn();
showShell();

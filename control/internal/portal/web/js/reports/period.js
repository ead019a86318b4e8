import { now } from "../core/api.js";
import { h } from "../ui/dom.js";

const DAY = 86_400_000;

/** A first and a last day, which start as the last 30 days. @param {() => void} onchange */
export function periodFilter(onchange) {
  const first = h("input", { type: "date", max: "9999-12-31", value: new Date(now() - 30 * DAY).toISOString().slice(0, 10), onchange });
  const last = h("input", { type: "date", max: "9999-12-30", onchange });
  return {
    element: h("div", { class: "period" }, h("label", {}, "From", first), h("label", {}, "To", last)),
    days: () => ({ since: first.value || "2000-01-01", until: last.value }),
    /** The same days as this device's clock has them. */
    moments: () => ({
      since: first.value && new Date(`${first.value}T00:00`).toISOString(),
      until: last.value && new Date(`${last.value}T23:59:59.999`).toISOString(),
    }),
  };
}

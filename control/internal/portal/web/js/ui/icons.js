import { svg } from "./dom.js";

const ring = "M3 12a9 9 0 1 0 18 0a9 9 0 1 0-18 0";

const PATHS = {
  dispatch: "M4 14v-2a8 8 0 0 1 16 0v2M4 13h3v6H4zM17 13h3v6h-3zM19 19c0 2-3 2.5-6 2.5",
  incident: "M5 21V4M5 5h13l-3 4 3 4H5",
  network: "M3 12h4l3-8 4 16 3-8h4",
  history: `${ring}M12 7v5l3 2`,
  report: "M6 3h9l4 4v14H6zM10 17v-3M13 17v-6M16 17v-4",
  user: "M8 8a4 4 0 1 0 8 0a4 4 0 1 0-8 0M5 21c0-4 3-6 7-6s7 2 7 6",
  device: "M7 8h10v13H7zM9 8V3M10 12h4M10 15h4",
  application: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z",
  group: "M6 9a3 3 0 1 0 6 0a3 3 0 1 0-6 0M3 20c0-3 2-5 6-5s6 2 6 5M16 6a3 3 0 0 1 0 6M18 15c2 1 3 2 3 5",
  template: "M9 9h11v11H9zM15 5V4H4v11h1",
  agency: "M12 3l8 3v6c0 4-3 8-8 9-5-1-8-5-8-9V6z",
  profile: "M5 19a9 9 0 1 1 14 0M12 14l4-5",
  token: "M4 16a4 4 0 1 0 8 0a4 4 0 1 0-8 0M11 13l9-9M16 8l3 3",
  emergency: "M7 18v-5a5 5 0 0 1 10 0v5M5 18h14v3H5zM12 2v2M4 6l2 2M20 6l-2 2",
  peril: "M12 4l10 17H2zM12 10v5M12 18v.01",
  uplift: "M6 12l6-6 6 6M6 19l6-6 6 6",
  check: `${ring}M8 12l3 3 5-6`,
  offline: `${ring}M6 6l12 12`,
  search: "M4 11a7 7 0 1 0 14 0a7 7 0 1 0-14 0M16 16l5 5",
  add: "M12 5v14M5 12h14",
  close: "M6 6l12 12M18 6L6 18",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
  upload: "M12 16V5M7 9l5-5 5 5M5 20h14",
  menu: "M4 7h16M4 12h16M4 17h16",
  theme: "M20 14A8 8 0 1 1 10 4a7 7 0 0 0 10 10z",
  leave: "M10 4H5v16h5M10 12h11M17 8l4 4-4 4",
};

/** @typedef {keyof typeof PATHS} IconName */

/** @param {IconName} name */
export const icon = (name) => svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: PATHS[name] }));

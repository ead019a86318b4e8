// Light or dark: as the device has it, until the user chooses the other.

const CHOICE = "firelane.theme";
const darkDevice = matchMedia("(prefers-color-scheme: dark)");
const deviceTheme = () => (darkDevice.matches ? "dark" : "light");

export function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(CHOICE) ?? deviceTheme();
}

export function switchTheme() {
  const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  if (other === deviceTheme()) localStorage.removeItem(CHOICE);
  else localStorage.setItem(CHOICE, other);
  applyTheme();
}

darkDevice.addEventListener("change", applyTheme);

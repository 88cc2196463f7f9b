// Page parts and formats. Text reaches the page only as text nodes, never as markup.

const $ = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function button(className, label, action) {
  return Object.assign(element("button", className, label), { type: "button", onclick: action });
}

const aside = (text) => element("span", "aside", text);
const pill = (state, label = state) => element("span", `pill ${state}`, label);
const statusPill = ({ status, reason }) => pill(status, reason ? `${status}: ${words(reason)}` : status);
const rampKind = (kind) => element("span", kind, kind === "up" ? "▲ up" : "▼ down");
const warningKind = (warning) => element("span", "", rampKind(warning.kind), warning.under_way ? aside(" under\u00a0way") : "");
const tile = (label, value, note) => element("div", "tile", label, element("b", "", value), element("small", "", note));
const showEmpty = (id, sentence) => $(id).replaceChildren(element("p", "empty", sentence));

/** A heading that starts with # marks a column of numbers. Null headings drop their column. */
function showTable(id, headings, rows, whenEmpty) {
  if (!rows.length) return showEmpty(id, whenEmpty);
  const line = (tag, cells) =>
    element("tr", "", ...cells.flatMap((cell, i) =>
      headings[i] === null ? [] : [element(tag, headings[i][0] === "#" ? "" : "text", cell ?? "–")]));
  const head = element("thead", "", line("th", headings.map((heading) => heading?.replace(/^#/, ""))));
  $(id).replaceChildren(element("table", "", head, element("tbody", "", ...rows.map((row) => line("td", row)))));
}

/** An unchanged list is left alone, so that a refresh does not close it under the user's hand. */
function showSelect(id, labels, chosen, choose) {
  const select = $(id);
  if (select.length !== labels.length || labels.some((label, i) => select[i].textContent !== label))
    select.replaceChildren(...labels.map((label) => new Option(label)));
  if (select.selectedIndex !== chosen) select.selectedIndex = chosen;
  select.onchange = () => choose(select.selectedIndex);
}

function showSwitch(id, labels, chosen, choose) {
  const focused = [...$(id).children].indexOf(document.activeElement);
  $(id).replaceChildren(...labels.map((label, i) =>
    Object.assign(button("", label, () => choose(i)), { ariaPressed: String(i === chosen) })));
  $(id).children[focused]?.focus();
}

const QUANTITY_NAMES = { power: "Power", speed: "Wind speed", vector: "Wind vector" };
const siteName = (site) => site ?? "Group total";
const portfolioName = (name) => `${name} (portfolio)`;
const epoch = (stamp) => Date.parse(stamp) / 1000;
const plural = (count, noun) => `${number(count, 0)} ${noun}${count === 1 ? "" : "s"}`;
const words = (code) => code.replaceAll(/[_.]/g, " ").replaceAll(",", ", ");

/** Without `digits`, about three significant figures. */
function number(value, digits) {
  if (value == null || Number.isNaN(value)) return "–";
  digits ??= Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 1 ? 1 : 2;
  const shown = Number(value.toFixed(digits)) || 0;
  return shown.toLocaleString("en-GB", { minimumFractionDigits: digits, maximumFractionDigits: digits }).replace("-", "−");
}

const percent = (value, digits = 0) => (value == null || Number.isNaN(value) ? "–" : `${number(value, digits)}\u00a0%`);
const share = (value, digits = 0) => percent(value == null ? null : 100 * value, digits);
const rampSize = (warning) => (warning.quantity === "power" ? share(warning.magnitude) : `${number(warning.magnitude, 1)} m/s`);

function span(seconds) {
  if (seconds == null) return "–";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= (size > 3600 ? 3 : 1) * size) ?? [1, "s"];
  return `${Number((seconds / size).toFixed(unit === "h" ? 1 : 0))}\u00a0${unit}`;
}

/** A lead or an interval, which `span` would round to whole days. */
const exactSpan = (seconds) =>
  seconds > 3 * 86400 && seconds % 86400 ? `${span(seconds - (seconds % 86400))} ${span(seconds % 86400)}` : span(seconds);

/** `unit` is as in units.py, and `capacity` the configured one, if any. */
function measureOf(quantity, unit, site, capacity) {
  if (quantity === "speed") return { title: "Wind speed in m/s", unit: "m/s" };
  if (unit === "kW") return { title: "Power in kW", unit };
  if (unit === "share") return { title: site === null ? "Power as the sum of the sites' shares of capacity" : "Power as a share of capacity", unit: "" };
  return { title: capacity ? `Power in the unit of its capacity (${tickLabel(capacity)})` : "Power in the unit of the input", unit: "" };
}

function leadSeconds(lead) {
  const [, count, unit] = lead.match(/^(\d+)(\w+)$/);
  return count * { s: 1, min: 60, h: 3600 }[unit];
}

function dateFormat(parts) {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...parts });
  return (time) => format.format(time * 1000);
}

const clockTime = dateFormat({ hour: "2-digit", minute: "2-digit" });
const dayOfYear = dateFormat({ day: "numeric", month: "short" });
const monthOfYear = dateFormat({ month: "short", year: "numeric" });
const fullDate = dateFormat({ day: "numeric", month: "short", year: "numeric" });
const moment = (time) => `${dayOfYear(time)} ${clockTime(time)}`;

// Elements, numbers and periods. Text only ever reaches the page as a text node.

const data = JSON.parse(document.getElementById("data").textContent);
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

function filled(node, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, ...rest) => filled(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);
const byId = (id) => document.getElementById(id);

/** A scrolling table whose first column names the rows and whose others hold numbers. */
function table(label, headings, rows) {
  const heading = (text, at) => html("th", { scope: "col", class: at ? "n" : "" }, text);
  const cell = (text, at) => (at ? html("td", { class: "n range" }, text) : html("th", { scope: "row" }, text));
  const head = html("thead", {}, html("tr", {}, ...headings.map(heading)));
  const body = html("tbody", {}, ...rows.map((row) => html("tr", {}, ...row.map(cell))));
  const attributes = { class: "scroll tall", tabindex: 0, role: "group", "aria-label": label };
  return html("div", attributes, html("table", {}, head, body));
}

/** Four significant digits, or all of the whole ones. */
function number(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e15 || (size && size < 1e-4)) return Number(value.toPrecision(4)).toExponential();
  if (size >= 999.95) return value.toLocaleString("en", { maximumFractionDigits: 0, roundingMode: "halfEven" });
  return String(Number(value.toPrecision(4)));
}

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function periodStart(period) {
  const { frequency, months, seconds, anchor, first_days: days } = data.calendar;
  if (months) {
    const first = new Date(1000 * anchor);
    return new Date(Date.UTC(first.getUTCFullYear(), first.getUTCMonth() + period * months));
  }
  if (days.length) {
    const place = Math.min(Math.max(period, 0), days.length - 1);
    return new Date(1000 * (86400 * days[place] + (period - place) * seconds));
  }
  const count = frequency === "business_daily" ? period + 2 * Math.floor(period / 5) : period;
  return new Date(1000 * (count * seconds + anchor));
}

/** A period's name; `short` is for an axis. */
function periodLabel(period, short = false) {
  const { months, seconds, year_starts } = data.calendar;
  const start = periodStart(period);
  const year = start.getUTCFullYear();
  const month = MONTHS[start.getUTCMonth()];
  if (months === 12 && month === "Jan") return String(year);
  if (months === 3 && start.getUTCMonth() % 3 === 0 && year_starts === 1) return `Q${start.getUTCMonth() / 3 + 1} ${year}`;
  if (months === 1 || (months && short)) return `${month} ${year}`;
  const last = start.getUTCMonth() + months - 1;
  if (months) return `${month} ${year}–${MONTHS[last % 12]} ${year + Math.floor(last / 12)}`;
  const day = `${start.getUTCDate()} ${month}`;
  if (seconds >= 86400) return `${day} ${year}`;
  const time = start.toISOString().slice(11, 16);
  return short ? `${day} ${time}` : `${day} ${year} ${time} UTC`;
}

// Elements, numbers and periods. Text only ever reaches the page as a text node.

/** A large job's data is a string: gzip, in base64. */
async function unpacked(given) {
  if (typeof given !== "string") return given;
  const text = atob(given);
  const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const data = await unpacked(JSON.parse(document.getElementById("data").textContent));
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

function filled(node, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, ...rest) => filled(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);
const byId = (id) => document.getElementById(id);

/** A scrolling table whose first column names the rows and whose others, but for "Notes", hold numbers. A phone drops `spare`. */
function table(label, headings, rows, spare = null) {
  const style = (at) => (headings[at] === "Notes" ? "remarks" : at ? `n range${headings[at] === spare ? " wide" : ""}` : "");
  const heading = (text, at) => html("th", { scope: "col", class: style(at) }, text);
  const cell = (text, at) => (at ? html("td", { class: style(at) }, text) : html("th", { scope: "row" }, text));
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

/** Where the data are whole numbers, only a small forecast keeps its decimals. */
function amount(value) {
  const whole = data.whole && Math.abs(value) >= 10 && Math.abs(value) < 1e15;
  return whole ? value.toLocaleString("en", { maximumFractionDigits: 0, roundingMode: "halfEven" }) : number(value);
}

function percent(share) {
  if (share == null) return "–";
  const digits = Math.abs(share) < 0.0995 ? 1 : 0;
  return share.toLocaleString("en", { style: "percent", minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function change(share) {
  if (share == null) return "–";
  const size = percent(Math.abs(share));
  return size === "0.0%" ? size : `${share > 0 ? "+" : "−"}${size}`;
}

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

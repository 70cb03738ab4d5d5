// The grid of all series: search, sort, drill down and download. A series is its place in `data.grid`'s columns.

const grid = data.grid;
const every = grid.name.map((_, at) => at);
const FIRST_ROWS = 25;
const MORE_ROWS = 100;
const TAGS = { alerts: "alert", overrides: "override", cleaned: "cleaned", stopped: "stopped", problems: "problem" };

grid.change = every.map((at) => (grid.before[at] ? (grid.forecast[at] - grid.before[at]) / Math.abs(grid.before[at]) : null));
const share = (thousandths) => (thousandths === null ? null : thousandths / 1000);
const lean = (bias) => (bias === null ? "–" : `${percent(Math.abs(bias))}${bias ? (bias > 0 ? " low" : " high") : ""}`);
const breakable = (name) => name.split(/(?<==)/).flatMap((part) => [part, html("wbr")]);
const linkTo = (name) => html("a", { href: `#series=${encodeURIComponent(name)}` }, html("bdi", {}, ...breakable(name)));
const tagsOf = (at) => data.flags.filter((_, bit) => grid.flags[at] & (1 << bit)).map((key) => TAGS[key]);
const parentsOf = (at) => (grid.parents?.[at] ?? []).filter((parent) => parent < every.length);

const children = new Map();
for (const at of every) for (const parent of parentsOf(at)) (children.get(parent) ?? children.set(parent, []).get(parent)).push(at);

/** Everything within a total, at any depth. */
function partsOf(total) {
  const found = new Set(children.get(total));
  for (const part of found) for (const child of children.get(part) ?? []) found.add(child);
  return [...found].sort((one, other) => one - other);
}

const view = { trail: [], level: null, sort: null, rising: false, rows: FIRST_ROWS, matches: [] };

function button(label, attributes, action) {
  const node = html("button", { type: "button", ...attributes }, ...[label].flat());
  node.onclick = action;
  return node;
}

function sparkline(at, width = 150, height = 26) {
  const letters = [...grid.spark[at]];
  const point = (letter, place) =>
    `${(2 + (place * (width - 4)) / Math.max(1, letters.length - 1)).toFixed(1)} ${(height - 2 - ((letter.charCodeAt(0) - 97) * (height - 4)) / 25).toFixed(1)}`;
  const trace = (first, end) =>
    range(first, end - 1)
      .map((place) => (letters[place] === " " ? "" : `${place > first && letters[place - 1] !== " " ? "L" : "M"}${point(letters[place], place)}h0`))
      .join("");
  const lines = [
    svg("path", { class: "line pale", d: trace(0, data.spark_past) }),
    svg("path", { class: "line ours", d: trace(data.spark_past - 1, letters.length) }),
  ];
  return svg("svg", { class: "spark", viewBox: `0 0 ${width} ${height}`, "aria-hidden": true }, ...lines);
}

function gridRow(at) {
  const tags = tagsOf(at).flatMap((tag) => [" ", html("span", { class: "tag" }, tag)]);
  const label = { class: "drill", "aria-label": `Show the parts of ${grid.name[at]}` };
  const drill = children.has(at) ? [" ", button("parts ›", label, () => drillInto(at))] : [];
  const cell = (text, style = "") => html("td", { class: `n ${style}` }, text);
  const direction = change(grid.change[at]).match(/^[+−]/) ? (grid.change[at] > 0 ? "up" : "down") : "";
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, linkTo(grid.name[at]), ...drill, ...tags),
    html("td", { class: "middle" }, sparkline(at)),
    cell(amount(grid.forecast[at]), "strong"),
    cell(amount(grid.before[at]), "wide muted"),
    cell(change(grid.change[at]), direction),
    cell(change(share(grid.moved[at])), "wide"),
    cell(percent(share(grid.wape[at])), "wide"),
    cell(lean(share(grid.bias[at])), "wide"),
  );
}

/** Without case and accents. */
const folded = (text) => text.normalize("NFKD").replace(/\p{Mn}/gu, "").toLowerCase();
const foldedNames = [];
const foldedName = (at) => (foldedNames[at] ??= folded(grid.name[at]));
const byName = new Intl.Collator("en", { numeric: true }).compare;

function sorted(places, typed) {
  if (!view.sort) return typed ? places.toSorted((a, b) => (foldedName(b) === typed) - (foldedName(a) === typed)) : places;
  const [values, sign] = [grid[view.sort], view.rising ? 1 : -1];
  if (view.sort === "name") return places.toSorted((a, b) => sign * byName(values[a], values[b]));
  return places.toSorted((a, b) => (values[a] === null) - (values[b] === null) || sign * (values[a] - values[b]));
}

function levelName(level) {
  const { name, is_total: isTotal } = data.series_levels[level];
  return isTotal ? name.replaceAll("/", " × ") : "single series";
}

/** The levels that have a match, as buttons. Returns the one to show. */
function showLevels(places, exact) {
  const counts = new Map();
  for (const at of places) counts.set(grid.level[at], (counts.get(grid.level[at]) ?? 0) + 1);
  const levels = [...counts.keys()].sort((one, other) => one - other);
  const usual = exact === undefined ? (levels.find((level) => counts.get(level) > 1) ?? levels[0]) : grid.level[exact];
  const shown = counts.has(view.level) ? view.level : usual;
  const choice = (level) =>
    button([html("bdi", {}, levelName(level)), " ", html("small", {}, counts.get(level).toLocaleString("en"))], { "aria-pressed": level === shown }, () => {
      update({ level });
      byId("levels").querySelector("[aria-pressed=true]").focus();
    });
  byId("levels").replaceChildren(...(children.size ? levels.map(choice) : []));
  return shown;
}

function showTrail() {
  const step = (label, depth) =>
    depth === view.trail.length ? html("strong", {}, label) : button(label, {}, () => update({ trail: view.trail.slice(0, depth), level: null }));
  const steps = ["Everything", ...view.trail.map((at) => html("bdi", {}, grid.name[at]))].map(step);
  byId("trail").replaceChildren(...(view.trail.length ? steps.flatMap((node) => [" › ", node]).slice(1) : []));
}

function update(changes = {}) {
  Object.assign(view, { rows: FIRST_ROWS }, changes);
  const typed = folded(byId("search").value.trim());
  const words = typed.split(/\s+/);
  let places = view.trail.length ? partsOf(view.trail.at(-1)) : every;
  if (typed) places = places.filter((at) => words.every((word) => foldedName(at).includes(word)));
  if (byId("flagged").checked) places = places.filter((at) => grid.flags[at]);
  const level = showLevels(places, typed ? places.find((at) => foldedName(at) === typed) : undefined);
  view.matches = sorted(children.size ? places.filter((at) => grid.level[at] === level) : places, typed);
  showTrail();
  byId("grid").tBodies[0].replaceChildren(...view.matches.slice(0, view.rows).map(gridRow));
  for (const heading of byId("grid").tHead.querySelectorAll("button")) {
    heading.parentNode.ariaSort = heading.value === view.sort ? (view.rising ? "ascending" : "descending") : null;
  }
  const count = view.matches.length;
  byId("more").hidden = count <= view.rows;
  byId("found").textContent = count
    ? `${count > view.rows ? `First ${view.rows.toLocaleString("en")} of ` : ""}${count.toLocaleString("en")} series`
    : "No series in this page matches.";
}

function drillInto(total) {
  const trail = [total];
  // Where levels cross, the way back is the way that was taken.
  for (let above; (above = parentsOf(trail[0])).length; ) trail.unshift(above.find((at) => view.trail.includes(at)) ?? above[0]);
  byId("search").value = "";
  update({ trail, level: Math.min(...new Set(children.get(total).map((at) => grid.level[at]))) });
  byId("levels").querySelector("[aria-pressed=true]")?.focus();
}

/** The rows that match, with a column for each period if the page holds them. */
function csv() {
  // An apostrophe keeps a spreadsheet from running a name as a formula.
  const text = (cell) => `"${(/^(\s*[=+\-@]|[\t\r])/.test(cell) ? `'${cell}` : cell).replaceAll('"', '""')}"`;
  const line = (cells) => cells.map((cell) => (typeof cell === "string" ? text(cell) : (cell ?? ""))).join(",");
  const origins = [...new Set(view.matches.map((at) => grid.origin[at]))];
  const ahead = grid.forecasts ? origins.flatMap((origin) => range(origin + 1, origin + data.horizon)) : [];
  const periods = [...new Set(ahead)].sort((one, other) => one - other);
  const date = (period) => periodStart(period).toISOString().slice(0, data.calendar.months || data.calendar.seconds >= 86400 ? 10 : 16);
  const row = (at) => [
    grid.name[at],
    data.series_levels[grid.level[at]].name,
    date(grid.origin[at]),
    grid.forecast[at],
    grid.before[at],
    grid.change[at] === null ? null : Number(grid.change[at].toFixed(4)),
    ...["moved", "wape", "bias"].map((column) => share(grid[column][at])),
    tagsOf(at).join(" "),
    ...periods.map((period) => grid.forecasts[at][period - grid.origin[at] - 1]),
  ];
  const sum = data.averaged ? "mean" : "total";
  const headings = ["series", "level", "origin", `forecast_${sum}`, `${data.last_year ? "last_year" : "last_periods"}_${sum}`];
  headings.push("change", "since_last_forecast", "wape", "bias", "attention", ...periods.map(date));
  return `\ufeff${[headings, ...view.matches.map(row)].map(line).join("\r\n")}\r\n`;
}

function download() {
  const address = URL.createObjectURL(new Blob([csv()], { type: "text/csv" }));
  html("a", { href: address, download: `${data.job}-series.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

function startGrid() {
  byId("search").oninput = byId("flagged").onchange = () => update({ level: null });
  byId("more").onclick = () => update({ rows: view.rows + MORE_ROWS });
  byId("download").onclick = download;
  for (const heading of byId("grid").tHead.querySelectorAll("button")) {
    heading.onclick = () => update({ sort: heading.value, rising: heading.value === view.sort ? !view.rising : heading.value === "name" });
  }
  update();
}

// The page's charts, and the search for a series.

const MOST_MATCHES = 200;
const drawn = new Map(data.drawn.map((series) => [series.name, series]));
const listed = data.listed.map(([name, period, value]) => ({ name, period, value }));
let chosen = null;

const boundsAt = (series, level) =>
  series.bounds.map((bounds) => (bounds[2 * level] === null ? null : bounds.slice(2 * level, 2 * level + 2)));

function historyChart(place, series, height, withPast) {
  const origin = series.forecast.first - 1;
  const known = valueAt(series.actuals, origin);
  const from = (value) => (known === null ? null : [origin, value]);
  const past = [
    { kind: "line", label: "Past forecast, live", style: "rival", dots: true, ...series.live },
    { kind: "line", label: "Past forecast, replayed", style: "rival replayed", ...series.replayed },
  ];
  const band = (level, at) => ({
    kind: "band",
    label: `${level}% interval`,
    style: "ours",
    from: from([known, known]),
    first: origin + 1,
    values: boundsAt(series, at),
  });
  const layers = [
    { kind: "line", label: "Actual", style: "actual", dots: series.actuals.values.length < 8, ...series.actuals },
    { kind: "line", label: "Forecast", style: "ours forecast", dots: true, from: from(known), ...series.forecast },
    ...data.levels.map(band),
    ...(withPast ? past : []),
  ];
  chart(place, { title: `History and forecast of ${series.name}`, layers, height });
}

function weightsChart(series) {
  const taken = new Set();
  const layer = (line) => {
    if (line.member === null) return { kind: "stack", label: "all others", style: "member-rest", ...line };
    // A member keeps its colour from series to series, unless two would share one.
    let colour = Math.max(0, data.members.indexOf(line.member)) % 7;
    while (taken.has(colour)) colour = (colour + 1) % 7;
    taken.add(colour);
    return { kind: "stack", label: line.member, style: `member-${colour}`, ...line };
  };
  const format = (weight) => `${number(100 * weight)}%`;
  const settings = { title: `Weights for ${series.name} by origin`, height: 190, format, tick: format };
  chart(byId("weights-chart"), { ...settings, layers: series.weights.map(layer) });
}

function forecastTable(series) {
  const bands = data.levels.map((_, at) => boundsAt(series, at));
  const row = (value, at) => [
    periodLabel(series.forecast.first + at),
    number(value),
    ...bands.map((band) => band[at]?.map(number).join(" to ") ?? "–"),
  ];
  const headings = ["Period", "Forecast", ...data.levels.map((level) => `${level}% interval`)];
  return table("Forecasts", headings, series.forecast.values.map(row));
}

function notes(series) {
  const misses = ["live", "replayed"].flatMap((part) => {
    const pairs = stretches(series[part]).flat().map(([period, value]) => [value, valueAt(series.actuals, period)]);
    const sizes = pairs.filter(([, actual]) => actual !== null).map(([value, actual]) => Math.abs(actual - value));
    const mean = sizes.reduce((sum, size) => sum + size, 0) / sizes.length;
    return sizes.length ? [`${number(mean)} over ${counted(sizes.length, `${part} forecast`)}`] : [];
  });
  const record = misses.length
    ? `The past forecasts drawn here were made one step ahead. They missed on average by ${misses.join(", and by ")}.`
    : "No forecast of this series has met its actual yet.";
  const warning = (title, text) => html("p", { class: "notice warning" }, html("strong", {}, title), ` ${text}`);
  return [
    html("p", { class: "muted" }, record),
    ...series.fallbacks.map((text) => warning("Fallback to", text)),
    ...series.alerts.map(([kind, message]) => warning(`Alert, ${kind.replaceAll("_", " ")}:`, message)),
  ];
}

function choose({ name, period, value }) {
  chosen = name;
  const series = drawn.get(name);
  byId("detail-name").replaceChildren(html("bdi", {}, name));
  byId("detail-charts").hidden = !series;
  for (const button of byId("matches").querySelectorAll("button")) button.ariaCurrent = button.value === name;
  if (!series) {
    const next = html("p", {}, `The forecast for ${periodLabel(period)} is `, html("strong", {}, number(value)), ".");
    const more = html("p", { class: "notice" }, "This series is not drawn here. ", html("code", {}, "forecomb explain"), " shows the rest.");
    byId("detail-notes").replaceChildren(next, more);
    return;
  }
  byId("detail-notes").replaceChildren(...notes(series));
  historyChart(byId("history-chart"), series, 280, true);
  byId("detail-forecasts").replaceChildren(forecastTable(series));
  byId("detail-weights").hidden = !series.weights.length;
  if (series.weights.length) weightsChart(series);
}

/** Without case and accents. */
const folded = (text) => text.normalize("NFKD").replace(/\p{Mn}/gu, "").toLowerCase();

/** List the series whose names hold every word typed, an exact match first. */
function search() {
  const typed = folded(byId("search").value.trim());
  const words = typed.split(/\s+/);
  const holdsAll = (entry) => words.every((word) => (entry.folded ??= folded(entry.name)).includes(word));
  const matches = typed ? listed.filter(holdsAll).sort((a, b) => (b.folded === typed) - (a.folded === typed)) : listed;
  const item = (entry) => {
    const attributes = { type: "button", value: entry.name, "aria-current": entry.name === chosen };
    const button = html("button", attributes, html("bdi", {}, entry.name), html("span", { class: "muted" }, number(entry.value)));
    button.onclick = () => choose(entry);
    return html("li", {}, button);
  };
  byId("matches").replaceChildren(...matches.slice(0, MOST_MATCHES).map(item));
  const cut = matches.length > MOST_MATCHES ? `First ${MOST_MATCHES} of ` : "";
  byId("found").textContent = matches.length
    ? `${cut}${matches.length.toLocaleString("en")} series, with the next forecast`
    : "No series in this page has that name.";
  if (matches.length && matches[0].name !== chosen) choose(matches[0]);
}

byId("search").oninput = search;
for (const link of document.querySelectorAll("a[data-series]")) {
  link.onclick = (event) => {
    event.preventDefault();
    choose({ name: link.dataset.series });
    byId("detail").scrollIntoView();
    byId("detail-name").focus({ preventScroll: true });
  };
}
search();
if (data.drawn.length) historyChart(byId("opening-chart"), data.drawn[0], 220, false);
if (data.accuracy.length) {
  const layer = (line) => ({
    kind: "line",
    label: `${line.method}, ${line.live ? "live" : "replayed"}`,
    style: `${line.ours ? "ours" : "rival"} ${line.live ? "" : "replayed"}`,
    dots: line.live,
    ...line,
  });
  chart(byId("accuracy-chart"), { title: "MASE by period", layers: data.accuracy.map(layer), height: 250, fromZero: true });
}

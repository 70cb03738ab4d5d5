// One series, in a dialog that the address `#series=NAME` opens.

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

/** Why a step's forecast is what it is: an override, holidays, and what regressors add. */
function remarks(series, step) {
  const period = series.forecast.first + step - 1;
  const [model, reason] = [valueAt(series.model, period), valueAt(series.reasons, period)];
  const effects = series.effects.filter(([at]) => at === step);
  const named = (label) => effects.some(([, name]) => name === label);
  const events = eventLayers(series).flatMap((layer) => {
    const value = valueAt(layer, period);
    if (value === null) return [];
    return layer.kind === "flag" ? value.split(", ").filter((name) => !named(name)) : named(layer.label) ? [] : [layer.label];
  });
  return [
    ...(model === null ? [] : [`override${reason ? ` (${reason})` : ""}, in place of ${amount(model)}`]),
    ...effects.map(([, name, effect]) => `${name} ${effect > 0 ? "+" : "−"}${amount(Math.abs(effect))}`),
    ...events,
  ].join("; ");
}

function forecastTable(series) {
  const band = (level, at) => [`${level}% interval`, boundsAt(series, at).map((bounds) => bounds?.map(amount).join(" to ") ?? "")];
  const columns = [
    ["Period", series.forecast.values.map((_, at) => periodLabel(series.forecast.first + at))],
    ["Forecast", series.forecast.values.map(amount)],
    ...data.levels.map(band),
    ["Last year", series.last_year?.values.map((value) => (value === null ? "" : amount(value))) ?? []],
    ["Notes", series.effects ? series.forecast.values.map((_, at) => remarks(series, at + 1)) : []],
  ].filter(([, cells]) => cells.some(Boolean));
  const rows = series.forecast.values.map((_, at) => columns.map(([, cells]) => cells[at] ?? ""));
  return table("Forecasts", columns.map(([heading]) => heading), rows, `${data.levels[1]}% interval`);
}

function figures(at) {
  const headings = Object.fromEntries([...byId("grid").tHead.querySelectorAll("button")].map((node) => [node.value, node.textContent]));
  const stopped = tagsOf(at).includes("stopped");
  const figure = ([label, text]) => html("div", {}, html("dt", {}, label), html("dd", {}, text));
  const shown = [
    [stopped ? `From ${periodLabel(grid.origin[at] + 1)}` : headings.forecast, amount(grid.forecast[at])],
    [headings.before, amount(grid.before[at])],
    [headings.change, change(grid.change[at])],
    [headings.moved, change(share(grid.moved[at]))],
    [headings.wape, percent(share(grid.wape[at]))],
    [headings.bias, lean(share(grid.bias[at]))],
  ];
  return html("dl", { class: "figures" }, ...shown.filter(([, text]) => text !== "–").map(figure));
}

function place(at) {
  const above = parentsOf(at).flatMap((parent, count) => [count ? " and " : "Part of ", linkTo(grid.name[parent])]);
  const showParts = () => {
    drillInto(at);
    location.hash = "series";
  };
  return [...above, " ", ...(children.has(at) ? [button("Show its parts ›", { class: "drill" }, showParts)] : [])];
}

function notes(series) {
  const warning = (title, text) => html("p", { class: "notice warning" }, html("strong", {}, title), ` ${text}`);
  return [
    ...series.fallbacks.map((text) => warning("Fallback to", text)),
    ...series.alerts.map(([kind, message]) => warning(`Alert, ${kind.replaceAll("_", " ")}:`, message)),
  ];
}

function showSeries(at) {
  const series = drawn.get(grid.name[at]);
  byId("detail-name").replaceChildren(html("bdi", {}, grid.name[at]));
  byId("detail-place").replaceChildren(...place(at));
  byId("detail-figures").replaceChildren(figures(at));
  byId("detail-weights").hidden = !series?.weights.length;
  if (!byId("detail").open) byId("detail").showModal();
  byId("detail-name").focus();
  if (!series) {
    const more = html("p", { class: "notice" }, "This page has only an outline of this series. ", html("code", {}, "forecomb explain"), " shows the rest.");
    const forecast = { first: grid.origin[at] + 1, values: grid.forecasts?.[at] ?? [] };
    byId("detail-notes").replaceChildren(more);
    byId("history-chart").replaceChildren(sparkline(at, 800, 160));
    byId("detail-forecasts").replaceChildren(...(forecast.values.length ? [forecastTable({ forecast })] : []));
    return;
  }
  byId("detail-notes").replaceChildren(...notes(series));
  fanChart(byId("history-chart"), series, 290, true);
  byId("detail-forecasts").replaceChildren(forecastTable(series));
  if (series.weights.length) weightsChart(series);
}

function followAddress() {
  const name = new URLSearchParams(location.hash.slice(1)).get("series");
  const at = grid.name.indexOf(name);
  if (at >= 0) return showSeries(at);
  byId("detail").close();
  if (name) {
    // A link from an earlier report may name a series that has gone.
    byId("search").value = name;
    update({ trail: [], level: null });
  }
  const target = byId(name ? "series" : location.hash.slice(1));
  if (target?.tagName === "DETAILS") target.open = true;
  target?.scrollIntoView();
}

function startDetail() {
  const dialog = byId("detail");
  addEventListener("hashchange", followAddress);
  byId("close").onclick = () => dialog.close();
  dialog.onclick = (event) => {
    const box = dialog.getBoundingClientRect();
    if (event.target === dialog && (event.clientX < box.left || event.clientX > box.right || event.clientY < box.top || event.clientY > box.bottom)) dialog.close();
  };
  dialog.onclose = () => {
    if (!dialog.open && location.hash.startsWith("#series=")) history.replaceState(null, "", location.href.split("#")[0]);
  };
  followAddress();
}

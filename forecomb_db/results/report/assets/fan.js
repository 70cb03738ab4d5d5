// A series' history and forecast, with its intervals, promotions and holidays.

const drawn = new Map(data.drawn.map((series) => [series.name, series]));
const NOTHING = { first: 0, values: [] };

const boundsAt = (series, level) =>
  (series.bounds ?? []).map((bounds) => (bounds[2 * level] === null ? null : bounds.slice(2 * level, 2 * level + 2)));

/** The part of a line from one period to another. */
const within = (line, first, last) => ({ first, values: range(first, last).map((period) => valueAt(line, period)) });

function eventLayers(series) {
  const first = series.actuals.values.length ? series.actuals.first : series.forecast.first;
  const last = series.forecast.first + series.forecast.values.length - 1;
  const holidays = data.holidays[series.region ?? ""] ?? NOTHING;
  return [
    ...(series.marks ?? []).map((mark, at) => ({ kind: "shade", label: mark.label, style: `mark-${at}`, ...within(mark, first, last) })),
    { kind: "flag", label: "Holiday", style: "holiday", ...within(holidays, first, last) },
  ];
}

function fanChart(place, series, height, withPast) {
  const origin = series.forecast.first - 1;
  const known = valueAt(series.actuals, origin);
  const from = (value) => (known === null ? null : [origin, value]);
  const band = (level, at) => ({
    kind: "band",
    label: `${level}% interval`,
    style: "ours",
    from: from([known, known]),
    first: origin + 1,
    values: boundsAt(series, at),
  });
  const cleaned = series.cleaned ?? NOTHING;
  const doubted = cleaned.values.map((reason, at) => (reason === null ? null : valueAt(series.actuals, cleaned.first + at)));
  const past = [
    { kind: "line", label: "Past forecast, live", style: "rival", dots: true, ...series.live },
    { kind: "line", label: "Past forecast, replayed", style: "rival replayed", ...series.replayed },
  ];
  const layers = [
    { kind: "line", label: "Actual", style: "actual", dots: series.actuals.values.length < 8, ...series.actuals },
    { kind: "line", label: "Forecast", style: "ours forecast", dots: true, from: from(known), ...series.forecast },
    ...data.levels.map(band),
    { kind: "line", label: "Last year", style: "pale", ...series.last_year },
    { kind: "ring", label: "Before override", style: "ours", ...(series.model ?? NOTHING) },
    { kind: "ring", label: "Cleaned", style: "bad", first: cleaned.first, values: doubted, notes: cleaned },
    ...(withPast ? past : []),
    ...eventLayers(series),
  ];
  // A long past would squeeze the forecast into a corner.
  const narrow = place.clientWidth < 600;
  const yearly = data.year <= 53 ? data.year : 0;
  const shown = narrow ? Math.max(24, 3 * data.horizon) : withPast ? Infinity : Math.max(36, 1.25 * yearly, 5 * data.horizon);
  const cut = (layer) => {
    const skipped = Math.ceil(origin + 1 - shown - layer.first);
    return skipped > 0 ? { ...layer, first: layer.first + skipped, values: layer.values.slice(skipped) } : layer;
  };
  chart(place, { title: `History and forecast of ${series.name}`, layers: layers.map(cut), height, future: origin + 1 });
}

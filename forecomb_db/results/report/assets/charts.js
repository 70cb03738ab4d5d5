// One SVG chart, made of layers. A layer is { kind, label, style, first, values }: a "line", a "stack" of
// bars, or a "band" whose values are [low, high]. Its values run from period `first`, with null in gaps.
// A line or a band may start `from` a [period, value] that is not its own. A "ring" marks single values, which may
// have `notes`. The values of a "shade" behind the plot, and of a "flag" on its axis, are text.

const isEvent = (layer) => layer.kind === "shade" || layer.kind === "flag";
const valueAt = (layer, period) => layer.values[period - layer.first] ?? null;
const range = (first, last, step = 1) =>
  Array.from({ length: Math.max(0, Math.floor((last - first) / step) + 1) }, (_, at) => first + at * step);

/** Round values that span low to high. */
function valueTicks(low, high) {
  if (high - low <= 1e-9 * Math.abs(high)) {
    const margin = Math.abs(high) / 10 || 1;
    [low, high] = [low && low - margin, high + margin];
  }
  const rough = (high - low) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough * 0.98);
  const counts = range(Math.floor(low / step + 0.02), Math.ceil(high / step - 0.02));
  return counts.map((count) => Number((count * step).toPrecision(12)));
}

function tickLabel(value, largest) {
  if (value && (largest >= 1e15 || largest < 1e-4)) return value.toExponential();
  return value.toLocaleString("en", { notation: largest >= 1e6 ? "compact" : "standard", maximumSignificantDigits: 12 });
}

/** Periods count from 1970, so multiples of a cycle fall on Januaries or midnights. */
function periodTicks(first, last, most) {
  const { cycle } = data.calendar;
  const parts = range(1, cycle).filter((part) => cycle % part === 0);
  const steps = [...parts, ...[2, 4, 5, 10, 20, 50, 100, 1000].map((factor) => factor * cycle)];
  const step = steps.find((size) => (last - first + 1) / size <= most) ?? steps.at(-1);
  return range(Math.ceil(first / step) * step, last, step);
}

/** The stretches of a layer between its gaps, as lists of [period, value]. */
function stretches(layer) {
  const found = [layer.from ? [layer.from] : []];
  layer.values.forEach((value, at) => (value === null ? found.push([]) : found.at(-1).push([layer.first + at, value])));
  return found.filter((points) => points.length);
}

/** Each stack layer's bars as [period, [from, to]]: positive values pile up, negative ones down. */
function stackedBars(layers) {
  const ends = new Map();
  const bar = ([period, value]) => {
    const side = `${period} ${value < 0}`;
    const from = ends.get(side) ?? 0;
    ends.set(side, from + value);
    return [period, [from, from + value]];
  };
  const stacks = layers.filter((layer) => layer.kind === "stack");
  return new Map(stacks.map((layer) => [layer, stretches(layer).flat().map(bar)]));
}

function marks(layer, bars, x, y, top, bottom) {
  const path = (d) => svg("path", { class: `${layer.kind} ${layer.style}`, d });
  const trace = (points) => "M" + points.map(([period, value]) => `${x(period)} ${y(value)}`).join("L");
  if (layer.kind === "stack") {
    const width = Math.min(0.88 * (x(1) - x(0)), 48);
    const box = ([period, [from, to]]) => `M${x(period) - width / 2} ${y(from)}h${width}V${y(to)}h${-width}Z`;
    return [path(bars.get(layer).map(box).join(""))];
  }
  const parts = stretches(layer);
  const step = (x(layer.first + 100) - x(layer.first)) / 100;
  const shapes = {
    shade: ([period]) => `M${x(period) - step / 2} ${top}h${step}V${bottom}h${-step}Z`,
    flag: ([period]) => `M${x(period)} ${bottom - 7}l4 7h-8Z`,
    ring: ([period, value]) => `M${x(period) - 4} ${y(value)}a4 4 0 1 0 8 0a4 4 0 1 0-8 0`,
  };
  if (shapes[layer.kind]) return [path(parts.flat().map(shapes[layer.kind]).join(""))];
  if (layer.kind === "band") {
    const side = (points, at) => points.map(([period, bounds]) => [period, bounds[at]]);
    return parts.map((points) => path(trace([...side(points, 0), ...side(points, 1).reverse()]) + "Z"));
  }
  const roomy = layer.dots && x(1) - x(0) >= 4;
  const dotted = parts.filter((points) => roomy || points.length === 1).flat();
  const dot = ([period, value]) => svg("circle", { class: `dot ${layer.style}`, cx: x(period), cy: y(value), r: 2.75 });
  return [path(parts.map(trace).join("")), ...dotted.filter(([period]) => period >= layer.first).map(dot)];
}

function legend(layers) {
  const key = (layer, at) => {
    const style = `${layer.kind} ${layer.style}`;
    // Narrower bands lie on top of wider ones, and so look darker.
    const depth = layer.kind === "band" ? layers.slice(at).filter((other) => other.kind === "band").length : 1;
    const d = { line: "M0 5H18", flag: "M9 1l5 8H4Z", ring: "M5 5a4 4 0 1 0 8 0a4 4 0 1 0-8 0" }[layer.kind] ?? "M0 0H18V10H0Z";
    const swatch = svg("svg", { width: 18, height: 10, "aria-hidden": true }, ...range(1, depth).map(() => svg("path", { class: style, d })));
    return html("li", {}, swatch, html("bdi", {}, layer.label));
  };
  return html("ul", { class: "legend" }, ...layers.map(key));
}

function drawPlot(plot, { title, layers, height, fromZero, future, describe, tick }, first, last) {
  const width = plot.clientWidth;
  const bars = stackedBars(layers);
  const numeric = layers.filter((layer) => !isEvent(layer));
  const values = numeric.flatMap((layer) => (bars.get(layer) ?? stretches(layer).flat()).flatMap(([, value]) => value));
  if (fromZero) values.push(0);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((one, other) => pick(one, other)));
  const ticks = valueTicks(low, high);
  const labels = ticks.map((value) => tick(value, Math.max(-ticks[0], ticks.at(-1))));
  const [left, right, top, bottom] = [12 + 7.5 * Math.max(...labels.map((text) => text.length)), width - 6, 12, height - 24];
  const tenths = (pixels) => Math.round(pixels * 10) / 10;
  const x = (period) => tenths(left + ((period - first + 0.5) / (last - first + 1)) * (right - left));
  const y = (value) => tenths(bottom - ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (bottom - top));

  const label = `${title}, ${periodLabel(first)} to ${periodLabel(last)}. Arrow keys read the values.`;
  const canvas = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label, tabindex: 0 });
  ticks.forEach((value, at) => {
    canvas.append(svg("path", { class: "grid", d: `M${left} ${y(value)}H${right}` }));
    canvas.append(svg("text", { x: left - 8, y: y(value) + 4, "text-anchor": "end" }, labels[at]));
  });
  const room = 7 * periodLabel(last, true).length;
  for (const period of periodTicks(first, last, (right - left) / (room + 22))) {
    const centre = Math.max(room / 2, Math.min(x(period), width - room / 2));
    canvas.append(svg("path", { class: "cursor", d: `M${x(period)} ${bottom}v4` }));
    canvas.append(svg("text", { x: centre, y: height - 5, "text-anchor": "middle" }, periodLabel(period, true)));
  }
  if (future > first) canvas.append(svg("path", { class: "today", d: `M${x(future - 0.5)} ${top}V${bottom}` }));
  for (const layer of layers.toReversed()) canvas.append(...marks(layer, bars, x, y, top, bottom));

  const cursor = canvas.appendChild(svg("path", { class: "cursor" }));
  const tip = html("div", { class: "tip", role: "status" });
  let shown = last + 1;
  const show = (period) => {
    shown = Math.max(first, Math.min(period, last));
    const present = layers.filter((layer) => valueAt(layer, shown) !== null);
    const lines = present.map((layer) => html("div", {}, html("bdi", {}, layer.label), `: ${describe(layer, shown)}`));
    tip.replaceChildren(html("strong", {}, periodLabel(shown)), ...lines);
    cursor.setAttribute("d", `M${x(shown)} ${top}V${bottom}`);
    const onLeft = x(shown) > width / 2;
    tip.style.left = onLeft ? "" : `${x(shown) + 10}px`;
    tip.style.right = onLeft ? `${width - x(shown) + 10}px` : "";
  };
  const hide = () => {
    tip.replaceChildren();
    cursor.removeAttribute("d");
  };
  canvas.onpointermove = canvas.onpointerdown = (event) => {
    const share = (event.clientX - canvas.getBoundingClientRect().left - left) / (right - left);
    show(first + Math.floor(share * (last - first + 1)));
  };
  canvas.onpointerleave = (event) => event.pointerType === "touch" || hide();
  canvas.onblur = hide;
  canvas.onkeydown = (event) => {
    const target = { ArrowLeft: shown - 1, ArrowRight: shown + 1, Home: first, End: last }[event.key];
    if (event.key === "Escape") hide();
    if (target === undefined) return;
    event.preventDefault();
    show(target);
  };
  plot.replaceChildren(canvas, tip);
}

const watchers = new Map();

/** Fill `place` with a legend, a plot that follows its width, and the same numbers as a table. */
function chart(place, settings) {
  const layers = settings.layers.filter((layer) => layer.values.some((value) => value !== null));
  const format = settings.format ?? ((value) => [value].flat().map(amount).join(" to "));
  const describe = (layer, period) => {
    const value = valueAt(layer, period);
    if (value === null || isEvent(layer)) return value ?? "";
    return layer.notes ? valueAt(layer.notes, period) : format(value);
  };
  const first = Math.min(...layers.map((layer) => layer.first));
  const last = Math.max(...layers.map((layer) => layer.first + layer.values.length - 1));
  const plot = html("div", { class: "plot" });
  const numbers = html("details", {}, html("summary", {}, "Show as a table"));
  const row = (period) => [periodLabel(period), ...layers.map((layer) => describe(layer, period))];
  const headings = ["Period", ...layers.map((layer) => layer.label)];
  const addTable = () => numbers.append(table(settings.title, headings, range(first, last).reverse().map(row)));
  numbers.addEventListener("toggle", addTable, { once: true });
  place.replaceChildren(legend(layers), plot, numbers);

  let drawnWidth = 0;
  const draw = () => {
    if (!plot.clientWidth || plot.clientWidth === drawnWidth) return;
    drawnWidth = plot.clientWidth;
    drawPlot(plot, { tick: tickLabel, ...settings, layers, describe }, first, last);
  };
  draw();
  watchers.get(place)?.disconnect();
  watchers.set(place, new ResizeObserver(() => requestAnimationFrame(draw)));
  watchers.get(place).observe(plot);
}

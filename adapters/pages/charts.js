// Charts on uPlot, with one look. Times are seconds since 1970 and are shown in UTC.

const colour = (name, opacity = 1) =>
  (name[0] === "#" ? name : getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim()) +
  Math.round(255 * opacity).toString(16).padStart(2, "0");

const PALETTE = ["#e0872f", "#2aa37a", "#a465d6", "#dd5a84", "#26a6bf", "#a39a1c", "#96674d", "#d94b3d", "#6aa33a"];
const plots = new Map();

const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) {
    const plot = plots.get(target.id);
    if (plot && target.clientWidth && target.clientWidth !== plot.width)
      plot.setSize({ width: target.clientWidth, height: plot.height });
  }
});

const TIME_AXIS = {
  time: true,
  title: (time) => `${fullDate(time)} ${clockTime(time)} UTC`,
  ticks: (plot, times, axis, space, stride) =>
    times.map((time) => (stride >= 28 * 86400 ? monthOfYear : time % 86400 ? clockTime : dayOfYear)(time)),
};

const leadAxis = (leads) => ({
  title: (lead) => `${exactSpan(lead)} ahead`,
  ticks: (plot, ticks) => ticks.map((lead) => (lead ? exactSpan(lead) : "0")),
  strides: [10, 60, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 432000],
  range: [0, leads.at(-1) * 1.02],
});

const hasValues = ({ values }) => values?.some((value) => value != null);

function clearChart(id, sentence) {
  plots.get(id)?.destroy();
  plots.delete(id);
  showEmpty(id, sentence);
}

/**
 * `lines` are {label, values, colour, width, dash, dots, joined, fill}; `bands` are {label, low, high, opacity}.
 * A line without a label stays out of the legend and the tip. `before` and `after` draw under and over them, and `options` go to uPlot as they are.
 */
function drawChart(id, spec) {
  const { x, axis = TIME_AXIS, lines, bands = [], unit = "", height = 250, keys = [] } = spec;
  const box = $(id);
  const pointer = plots.get(id)?.cursor;
  plots.get(id)?.destroy();
  const tip = Object.assign(element("div", "tip"), { hidden: true });
  const common = {
    stroke: colour("soft"), font: `12px ${getComputedStyle(box).fontFamily}`, ticks: { show: false },
    grid: { stroke: colour("grid"), width: 1 },
  };
  const edge = { width: 0, stroke: "transparent", points: { show: false } };
  const plot = new uPlot({
    width: box.clientWidth,
    height,
    padding: [10, 20, 0, 0],
    legend: { show: false },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: { time: Boolean(axis.time), ...(axis.range && { range: axis.range }) },
      y: { range: spec.range ?? rangeWithZero },
    },
    axes: [
      { ...common, size: 28, space: 62, values: axis.ticks, ...(axis.strides && { incrs: axis.strides }) },
      { ...common, size: (_, labels) => Math.max(spec.gutter ?? 44, ...(labels ?? []).map((label) => 7 * label.length + 12)), space: 36, values: (_, ticks) => ticks.map((tick) => tickLabel(tick, unit)) },
    ],
    series: [{}, ...bands.flatMap(() => [edge, edge]), ...lines.map(seriesOf)],
    bands: bands.map((band, i) => ({ series: [2 * i + 1, 2 * i + 2], fill: colour("blue", band.opacity) })),
    hooks: {
      drawAxes: spec.before ? [spec.before] : [],
      draw: spec.after ? [spec.after] : [],
      setCursor: axis.title ? [(plot) => showTip(plot, tip, axis, spec)] : [],
    },
    ...spec.options,
  }, [x, ...bands.flatMap((band) => [band.high, band.low]), ...lines.map((line) => line.values)]);
  const legend = [
    ...lines.filter((line) => line.label).map((line) => [line.label, colour(line.colour), line.dots ? "dot" : line.fill ? "area" : line.dash ? "dashed" : ""]),
    ...bands.map((band) => [band.label, colour("blue", 1.4 * band.opacity), "area"]),
    ...keys,
  ];
  plot.over.append(tip);
  Object.assign(plot.root, { role: "img", ariaLabel: box.closest("section").querySelector("h2").textContent });
  box.replaceChildren(plot.root, element("div", "legend", ...legend.map((entry) => legendEntry(...entry))));
  if (pointer?.left >= 0) queueMicrotask(() => plot.setCursor({ left: pointer.left, top: pointer.top }));
  plots.set(id, plot);
  resizing.observe(box);
  return plot;
}

function rangeWithZero(plot, least, most) {
  const [low, high] = [Math.min(0, least ?? 0), Math.max(0, most ?? 1)];
  const margin = 0.05 * (high - low) || 1;
  return [low < 0 ? low - margin / 2 : 0, high + margin];
}

const tickLabel = (tick, unit) => Number(tick.toPrecision(6)).toLocaleString("en-GB").replace("-", "−") + (unit ? ` ${unit}` : "");

function seriesOf(line) {
  const stroke = colour(line.colour, line.opacity);
  if (line.dots) return { paths: () => null, points: { show: true, size: line.dots, width: 0, fill: stroke, stroke } };
  const lone = line.values.filter((value) => value != null).length === 1;
  return {
    stroke, width: line.width ?? 1.6, dash: line.dash?.map((length) => length * devicePixelRatio), spanGaps: line.joined,
    fill: line.fill ? colour(line.colour, line.fill) : undefined,
    points: { show: Boolean(line.marks || lone), size: 5, width: 0, fill: stroke },
  };
}

function legendEntry(label, paint, shape) {
  const key = element("i", `key ${shape}`);
  key.style.background = paint;
  return element("span", "", key, label);
}

function showTip(plot, tip, axis, { x, lines, bands = [], unit = "" }) {
  const i = plot.cursor.idx;
  tip.hidden = i == null;
  if (i == null) return;
  const entry = (label, paint, text) => element("div", "", legendEntry(label, paint, "dot"), `${text} ${unit}`);
  tip.replaceChildren(
    element("b", "", axis.title(x[i])),
    ...lines.filter((line) => line.label && line.values[i] != null).map((line) => entry(line.label, colour(line.colour), number(line.values[i]))),
    ...bands.filter((band) => band.low[i] != null).map((band) =>
      entry(band.label, colour("blue", 2 * band.opacity), `${number(band.low[i])} to ${number(band.high[i])}`)),
  );
  const { left } = plot.cursor;
  tip.style.left = `${Math.max(-40, left > plot.over.clientWidth / 2 ? left - tip.offsetWidth - 12 : left + 12)}px`;
}

/** The outer pair of quantile levels, and the pair nearest the quartiles, as [low, high] positions. */
function bandLevels(levels) {
  const pairs = levels.slice(0, levels.length >> 1).map((_, i) => [i, levels.length - 1 - i]);
  const distance = ([low, high]) => Math.abs(levels[high] - levels[low] - 0.5);
  return [...pairs.slice(0, 1), ...pairs.slice(1).sort((a, b) => distance(a) - distance(b)).slice(0, 1)];
}

/** `quantile(i)` gives the values at the i-th level. */
const bandsOf = (levels, quantile) =>
  bandLevels(levels).map(([low, high], i) => ({
    label: `${share(levels[high] - levels[low])} band`, low: quantile(low), high: quantile(high), opacity: i ? 0.24 : 0.15,
  }));

/** A forecast's line. Where the meter will read less than the wind would give, `possible` has the latter. */
const forecastLines = (values, possible, style) => [
  { label: "Possible", values: possible, colour: PALETTE[0], width: 1.4, dash: [5, 4] },
  { label: possible ? "Delivered" : "Forecast", values, colour: "blue", ...style },
];

/** One forecast as a fan that opens from the last measurement. `measured` is a Map from time to value. */
function drawFan(id, { measured, issued, times, mean, possible, levels, quantile, joined = true, ...rest }) {
  const x = [...new Set([...measured.keys(), issued, ...times])].sort((a, b) => a - b);
  const start = joined ? measured.get(issued) : null;
  const path = (values, from = start) => {
    const known = new Map(times.map((time, i) => [time, values[i]])).set(issued, from ?? undefined);
    // To uPlot, undefined is a place to draw through and null is a gap.
    return x.map((time) => known.get(time));
  };
  const lines = [
    ...forecastLines(path(mean), possible && path(possible, null), { width: 2 }),
    { label: "Measured", values: x.map((time) => measured.get(time)), colour: "ink", width: 1.3 },
  ].filter(hasValues);
  const markIssue = ({ ctx, bbox, valToPos }) => {
    ctx.fillStyle = colour("idle", 0.6);
    ctx.fillRect(Math.round(valToPos(issued, "x", true)), bbox.top, devicePixelRatio, bbox.height);
  };
  return drawChart(id, { x, lines, bands: bandsOf(levels, (i) => path(quantile(i))), before: markIssue, ...rest });
}

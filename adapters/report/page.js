// The report. Its data is made by content.py.

const report = JSON.parse($("data").textContent);
const chosen = { quantity: "power", vector: false };
const ENDINGS = { confirmed: "good", cancelled: "idle", expired: "warn", open: "blue" };
const LANE = 17;
let group, place, quantity;

function unpack({ scale, data }) {
  const whole = new Int16Array(Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from(whole, (value) => (value === -32768 ? null : value * scale));
}

const unit = () => (quantity === "speed" ? "m/s" : "");
const leadIndex = () => group.shownLeads[chosen.lead];
const leadTime = () => group.leads[leadIndex()];
const ofPlace = (table) => table?.places.find(([site]) => site === place.site)?.[1];
const placeWarnings = () => group.warnings.filter((warning) => warning.site === place.site);
const sum = (numbers) => numbers.reduce((total, value) => total + value, 0);

function choose(changes) {
  Object.assign(chosen, changes);
  render();
}

function chooseGroup(index) {
  const { leads, shownLeads, last, step, start } = report.groups[index];
  const lead = Math.max(0, shownLeads.findIndex((i) => leads[i] >= 3600));
  const steps = innerWidth < 700 ? 96 : 288;
  choose({ group: index, place: 0, lead, issued: null, view: [Math.max(start, last - steps * step), last] });
}

function render() {
  group = report.groups[chosen.group];
  place = group.places[chosen.place];
  const quantities = ["power", "speed"].filter((name) => name in place.measured);
  quantity = quantities.includes(chosen.quantity) ? chosen.quantity : quantities[0];
  $("group-picker").hidden = report.groups.length < 2;
  showSelect("group", report.groups.map(({ name }) => name), chosen.group, chooseGroup);
  showSelect("site", group.places.map(({ site }) => siteName(site)), chosen.place, (index) => choose({ place: index }));
  showSelect("lead", group.shownLeads.map((i) => `${span(group.leads[i])} ahead`), chosen.lead, (lead) => choose({ lead }));
  $("quantity").hidden = quantities.length < 2;
  showSwitch("quantity", quantities.map((name) => (name === "power" ? "Power" : "Wind")), quantities.indexOf(quantity),
    (i) => choose({ quantity: quantities[i] }));
  const series = quantity in place.forecast ? readSeries() : null;
  showHeading();
  showTiles();
  showTimeline(series);
  showFan(series);
  showSkill();
  showCalibration();
  showRamps();
  showCurve();
  showOverview();
  showQuality();
}

/** `forecast(step, part, lead)` takes part 0 for the mean, and the levels from 1 on. */
function readSeries() {
  const [measured, numbers] = [unpack(place.measured[quantity]), unpack(place.forecast[quantity])];
  const [parts, leads] = [1 + group.levels.length, group.shownLeads.length];
  const forecast = (step, part, lead) => numbers[(step * parts + part) * leads + lead] ?? null;
  return { measured, forecast, times: measured.map((_, i) => group.start + i * group.step) };
}

function showHeading() {
  $("title").textContent = group.name === "default" ? siteName(place.site) : `${group.name} · ${siteName(place.site)}`;
  const sites = group.places.filter(({ site }) => site !== null).length;
  $("period").textContent = [
    plural(sites, "site"),
    `${span(group.step)} steps`,
    group.first === null ? "no measurements" : `${fullDate(group.first)} to ${fullDate(group.last)}`,
    group.scoredFrom > group.first ? `scored from ${fullDate(group.scoredFrom)}` : "scored from the first step, learning included",
  ].join(" · ");
  $("footer").textContent = `windstreamer ${report.version}. Forecasts are scored as they were issued. Times are UTC. ${report.credit}`;
  $("weather-credit").hidden = !report.openMeteo;
}

function showTiles() {
  const { estimators, quantiles, ramps, quality } = group.scores;
  const [blend, naive] = [estimators.blend, estimators.persistence].map((tables) => ofPlace(tables?.[quantity]));
  const error = (figures) => {
    const mae = figures?.mae[chosen.lead];
    return quantity === "power" ? share(mae, 1) : mae == null ? "–" : `${number(mae, 2)} m/s`;
  };
  const levels = quantiles[quantity]?.levels;
  const published = ramps?.forecasters.published;
  const accepted = sum(quality.filter(([site]) => place.site === null || site === place.site).map(([, counts]) => counts.accepted));
  $("tiles").replaceChildren(
    tile(`Skill at ${span(leadTime())}`, percent(blend?.skill[leadIndex()], 1), "RMSE saved against persistence"),
    tile("Mean absolute error", error(blend), `${quantity === "power" ? "of capacity; " : ""}persistence ${error(naive)}`),
    tile("Inside the band", percent(ofPlace(quantiles[quantity])?.coverage[chosen.lead], 1),
      levels ? `of outcomes; the aim is ${share(0.9)}` : "no quantiles were scored"),
    tile("Ramps caught", share(published?.capture), `in the group; blind guesses ${share(ramps?.forecasters.blind.capture)}`),
    tile("Data complete", share(place.complete, 1), `${plural(accepted, "sample")} used`),
  );
}

function showTimeline(series) {
  $("timeline-title").textContent = `${QUANTITY_NAMES[quantity] ?? "Measurements"}${unit() && ` in ${unit()}`}, and its forecast from ${span(leadTime())} before`;
  $("zoom").hidden = $("move").hidden = $("timeline-note").hidden = !series;
  if (!series) return clearChart("timeline", "No forecast was issued for this site in the last part of the replay.");
  const { measured, forecast, times } = series;
  $("timeline-note").textContent = `The last ${span(group.last - group.start + group.step)} are kept step by step. Drag to zoom; click to see the forecast made then.`;
  const path = (part) => times.map((_, i) => forecast(i - leadTime() / group.step, part, chosen.lead));
  const plot = drawChart("timeline", {
    x: times, unit: unit(), height: innerWidth < 700 ? 300 : 360, gutter: 68,
    axis: { ...TIME_AXIS, range: () => chosen.view },
    lines: [
      { label: "Forecast", values: path(0), colour: "blue", width: 1.4 },
      { label: "Measured", values: measured, colour: "ink", width: 1.1 },
    ],
    bands: bandsOf(group.levels, (i) => path(i + 1)),
    keys: ["confirmed", "cancelled", "expired"].map((state) => [`Warning ${state}`, colour(ENDINGS[state], 0.45), "area"]),
    after: drawLanes,
    options: { padding: [3 * LANE + 16, 20, 0, 0], cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 6 } } },
  });
  const look = (from, to) => {
    const width = Math.min(Math.max(to - from, 6 * group.step), group.last - group.start) || group.step;
    const left = Math.max(group.start, Math.min(from, group.last - width));
    chosen.view = [left, left + width];
    plot.setScale("x", { min: left, max: left + width });
  };
  const zoom = (factor) => {
    const [middle, half] = [sum(chosen.view) / 2, (factor * (chosen.view[1] - chosen.view[0])) / 2];
    look(middle - half, middle + half);
  };
  const move = (widths) => look(...chosen.view.map((time) => time + widths * (chosen.view[1] - chosen.view[0])));
  $("zoom").replaceChildren(button("", "Zoom in", () => zoom(0.5)), button("", "Zoom out", () => zoom(2)));
  $("move").replaceChildren(button("", "‹ Earlier", () => move(-0.8)), button("", "Later ›", () => move(0.8)));
  plot.hooks.setSelect = [({ select: { left, width } }) => {
    if (width) look(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
    plot.setSelect({ width: 0, height: 0 }, false);
  }];
  plot.over.onclick = (event) => {
    chosen.issued = plot.posToIdx(event.clientX - plot.over.getBoundingClientRect().left);
    showFan(series);
  };
}

/** Above the chart: the ramps that happened, and under them each warning's span of time. */
function drawLanes({ ctx, bbox, valToPos }) {
  const pixel = devicePixelRatio;
  const across = (time) => valToPos(time, "x", true);
  const [rampLane, up, down] = [2.65, 1.5, 0.5].map((lanes) => bbox.top - (lanes * LANE + 8) * pixel);
  const arrow = (x, y, kind, size) => {
    const rise = (kind === "up" ? -size : size) * pixel;
    ctx.fill(new Path2D(`M${x} ${y + rise}l${size * pixel} ${-1.8 * rise}h${-2 * size * pixel}z`));
  };
  ctx.save();
  Object.assign(ctx, { textAlign: "left", textBaseline: "middle", fillStyle: colour("soft") });
  ctx.fillText("Ramps", 0, rampLane);
  ctx.fillText("Warnings", 0, (up + down) / 2);
  ctx.clip(new Path2D(`M${bbox.left} 0h${bbox.width}V${bbox.top + bbox.height}H${bbox.left}z`));
  ctx.fillStyle = colour("grid");
  for (const y of [rampLane, up, down]) ctx.fillRect(bbox.left, y, bbox.width, pixel);
  for (const { time, kind } of place.ramps) {
    ctx.fillStyle = colour(kind);
    arrow(across(time), rampLane, kind, 5.5);
    ctx.fillStyle = colour(kind, 0.3);
    ctx.fillRect(Math.round(across(time)), bbox.top, pixel, bbox.height);
  }
  for (const warning of placeWarnings()) {
    const [from, to] = [warning.earliest, warning.latest].map((stamp) => across(epoch(stamp)));
    const lane = { up, down }[warning.kind];
    ctx.fillStyle = colour(ENDINGS[warning.state], 0.22);
    ctx.beginPath();
    ctx.roundRect(from, lane - 7 * pixel, to - from, 14 * pixel, 4 * pixel);
    ctx.fill();
    ctx.fillStyle = colour(ENDINGS[warning.state]);
    arrow(across(epoch(warning.time)), lane, warning.kind, 4);
  }
  ctx.restore();
}

function showFan(series) {
  const reach = group.leads.at(-1) / group.step;
  const exists = (i) => series.forecast(i, 0, 0) !== null;
  const latest = (end) => series.times.findLastIndex((_, i) => i <= end && exists(i));
  const wanted = series && latest(chosen.issued ?? series.times.length - 1 - reach);
  const step = !series ? -1 : wanted >= 0 ? wanted : series.times.findIndex((_, i) => exists(i));
  $("fan-note").textContent = step < 0 ? "" : `Issued ${moment(series.times[step])}, with what followed.`;
  if (step < 0) return clearChart("fan", "No forecast to show.");
  const { times, measured, forecast } = series;
  const path = (part) => group.shownLeads.map((_, lead) => forecast(step, part, lead));
  drawFan("fan", {
    measured: new Map(times.map((time, i) => [time, measured[i]]).slice(Math.max(0, step - reach), step + reach + 1)),
    issued: times[step], times: group.shownLeads.map((i) => times[step] + group.leads[i]),
    mean: path(0), levels: group.levels, quantile: (i) => path(i + 1), unit: unit(), height: 230,
  });
}

function showSkill() {
  const { estimators } = group.scores;
  $("wind-error").hidden = quantity !== "speed" || !ofPlace(estimators.blend?.vector);
  showSwitch("wind-error", ["Speed", "Vector"], Number(chosen.vector), (i) => choose({ vector: i === 1 }));
  const scored = chosen.vector && !$("wind-error").hidden ? "vector" : quantity;
  const styles = {
    blend: { label: "published", colour: "blue", width: 2.8, marks: group.leads.length <= 12 },
    persistence: { colour: "idle", dash: [4, 4], width: 1.2 },
  };
  const lines = Object.entries(estimators)
    .map(([name, tables], i) => ({
      label: name, values: ofPlace(tables[scored])?.skill, colour: PALETTE.at((i - 1) % PALETTE.length), width: 1.4, ...styles[name],
    }))
    .filter(({ values }) => values?.some((value) => value !== null));
  if (!lines.length) return clearChart("skill", "No forecast has met its outcome yet.");
  // One estimator far below zero must not flatten the rest.
  const range = (plot, least, most) => rangeWithZero(plot, Math.max(least, -Math.max(10, most)), most);
  drawChart("skill", { x: group.leads, axis: leadAxis(group.leads), lines, unit: "%", range, height: 230 });
}

function showCalibration() {
  const table = group.scores.quantiles[quantity];
  const below = ofPlace(table)?.below[chosen.lead];
  if (!below?.some((value) => value !== null)) return clearChart("calibration", "No quantile has met its outcome yet.");
  const x = [0, ...table.levels.map((level) => 100 * level), 100];
  drawChart("calibration", {
    x, unit: "%", range: [0, 100], height: 230,
    axis: { range: [0, 100], strides: [25, 50], ticks: (_, ticks) => ticks.map((tick) => percent(tick)), title: (level) => `Quantile ${number(level / 100, 2)}` },
    lines: [
      { label: "Ideal", values: x, colour: "idle", dash: [4, 4], width: 1.2 },
      { label: `Observed, ${span(leadTime())} ahead`, values: [null, ...below.map((value) => 100 * value), null], colour: "blue", width: 2, marks: true },
    ],
  });
}

function showRamps() {
  const { ramps } = group.scores;
  const size = "power" in place.measured ? `${share(group.ramp.power)} of capacity` : `${number(group.ramp.speed, 1)} m/s`;
  $("ramp-note").textContent = `A ramp is a change of ${size} between one ${span(group.ramp.window)} mean and the next. ` +
    `The group had ${number(ramps?.ramps ?? 0, 0)}. A warning counts here only if it stood well ahead of its ramp; “blind” warns at fixed intervals.`;
  showTable("ramp-scores", ["Forecaster", "#Warnings", "#Caught", "#Right", "#F1", "#Notice"],
    Object.entries(ramps?.forecasters ?? {}).map(([name, figures]) => [
      name === "published" ? element("b", "", name) : name, number(figures.warnings, 0), share(figures.capture),
      share(figures.precision), number(figures.f1, 2), span(figures.notice_hours && 3600 * figures.notice_hours),
    ]), "No ramp has been scored.");
  const meanings = { confirmed: "the ramp came", cancelled: "withdrawn as its chance fell", expired: "its time passed with no ramp" };
  const ended = sum(Object.values(place.outcomes));
  showTable("outcomes", [siteName(place.site).replace(/^#/, "\u200b#"), "", "#Warnings", "#Share"],
    ended ? Object.entries(meanings).map(([state, meaning]) =>
      [pill(state), aside(meaning), number(place.outcomes[state] ?? 0, 0), share((place.outcomes[state] ?? 0) / ended)]) : [],
    "No warning has ended.");
  showTable("warnings", ["Raised", "Ramp", "Outcome", "Expected", "Came", "#Size", "#Chance"],
    placeWarnings().slice(-100).reverse().map((warning) => [
      moment(epoch(warning.raised)), rampKind(warning.kind), pill(warning.state), clockTime(epoch(warning.time)),
      warning.observed && clockTime(epoch(warning.observed)), rampSize(warning), share(warning.probability),
    ]), "No warning was raised for this site.");
}

function showCurve() {
  const source = place.site === null ? group.places.find(({ curve }) => curve) : place;
  $("curve-note").textContent = source?.curve ? `${source.site}: share of capacity against wind speed, with its latest samples.` : "";
  if (!source?.curve) return clearChart("curve", "A power curve needs both wind speed and power at one site.");
  const [speeds, powers] = ["speed", "power"].map((name) => (name in source.measured ? unpack(source.measured[name]) : []));
  const end = Math.max(28, ...source.curve.speed.filter((_, i) => source.curve.power[i] > 0.01).map((speed) => speed + 3));
  const points = [
    ...speeds.flatMap((speed, i) => (speed === null || powers[i] == null ? [] : [[speed, (100 * powers[i]) / source.capacity, undefined]])),
    ...source.curve.speed.map((speed, i) => [speed, null, 100 * source.curve.power[i]]),
  ].filter(([speed]) => speed <= end).sort((a, b) => a[0] - b[0]);
  drawChart("curve", {
    x: points.map((point) => point[0]), unit: "%", axis: { ticks: (_, ticks) => ticks.map((tick) => `${tick} m/s`) },
    lines: [
      { label: "Samples", values: points.map((point) => point[1]), colour: "idle", opacity: 0.45, dots: 2.5 },
      { label: "Learned curve", values: points.map((point) => point[2]), colour: "blue", width: 2.2 },
    ],
  });
}

function showOverview() {
  $("overview-note").textContent = quantity ? `${QUANTITY_NAMES[quantity]}, as means over ${span(group.binSeconds)}. Breaks are gaps in the data.` : "";
  if (!quantity) return clearChart("overview", "This site has no measurements.");
  const values = unpack(place.overview[quantity]);
  drawChart("overview", {
    x: values.map((_, i) => group.first + i * group.binSeconds), unit: unit(),
    lines: [{ label: "Measured", values, colour: "blue", width: 1.1, fill: 0.15 }],
  });
}

function showQuality() {
  const { quality } = group.scores;
  const listed = (reasons) => Object.entries(reasons ?? {}).map(([reason, count]) => `${words(reason)} ${number(count, 0)}`).join(", ") || null;
  const names = Object.entries(quality[0]?.[1] ?? {}).filter(([, count]) => typeof count === "number").map(([name]) => name);
  const unplaced = listed(report.refused);
  $("quality-note").textContent = `What became of each site's samples. “Complete” is the share of the period's steps that had one.${unplaced ? ` Refused with no known site: ${unplaced}.` : ""}`;
  showTable("quality", ["Site", "#Complete", ...names.map((name) => `#${name[0].toUpperCase()}${words(name.slice(1))}`), "Rows refused", "Values dropped"],
    quality.map(([site, counts]) => [
      button("link", site, () => choose({ place: group.places.findIndex((other) => other.site === site) })),
      share(group.places.find((other) => other.site === site).complete, 1),
      ...names.map((name) => number(counts[name], 0)), listed(counts.refused), listed(counts.dropped),
    ]), "No samples were counted.");
}

matchMedia("(prefers-color-scheme: dark)").onchange = render;
chooseGroup(0);

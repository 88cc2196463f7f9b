// The report. Its data is made by content.py.

const report = JSON.parse($("data").textContent);
const chosen = { quantity: "power", vector: false, figure: 0, cases: "compared" };
const ENDINGS = { confirmed: "good", cancelled: "idle", expired: "warn", open: "blue", awaiting: PALETTE[2] };
const LANE = 17;
let group, place, quantity;

function unpack({ scale, data }) {
  const whole = new Int16Array(Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from(whole, (value) => (value === -32768 ? null : value * scale));
}

const measure = () => measureOf(quantity, group.powerUnit, place.site, place.statedCapacity);
const timelineEnd = () => group.start + (group.steps - 1) * group.step;
const reference = () => (group.clocked ? "the last measurement known at each issue" : "persistence");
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
  if (index >= report.groups.length) return choose({ group: index });
  const { openingLead: lead, last, step, start, steps } = report.groups[index];
  const end = last > start ? last : start + (steps - 1) * step;
  const width = (innerWidth < 700 ? 96 : 288) * step;
  choose({ group: index, place: 0, lead, issued: null, view: [Math.max(start, end - width), end] });
}

function render() {
  const names = report.groups.map(({ name }) => name);
  const portfolio = report.portfolios[chosen.group - names.length];
  document.body.classList.toggle("portfolio", Boolean(portfolio));
  $("group-picker").hidden = names.length + report.portfolios.length < 2;
  showSelect("group", [...names, ...report.portfolios.map(({ name }) => portfolioName(name))], chosen.group, chooseGroup);
  if (!portfolio) return showGroup();
  $("title").textContent = portfolioName(portfolio.name);
  $("period").textContent = `${plural(portfolio.size, "group")}, added up path by path`;
  $("outlook-part").hidden = false;
  showOutlook(portfolio.outlook, (name) => () => chooseGroup(names.indexOf(name)));
}

function showGroup() {
  group = report.groups[chosen.group];
  place = group.places[chosen.place];
  const quantities = ["power", "speed"].filter((name) => name in place.measured || name in place.forecast);
  quantity = quantities.includes(chosen.quantity) ? chosen.quantity : quantities[0];
  showSelect("site", group.places.map(({ site }) => siteName(site)), chosen.place, (index) => choose({ place: index }));
  showSelect("lead", group.shownLeads.map((i) => `${exactSpan(group.leads[i])} ahead`), chosen.lead, (lead) => choose({ lead }));
  $("quantity").hidden = quantities.length < 2;
  showSwitch("quantity", quantities.map((name) => (name === "power" ? "Power" : "Wind")), quantities.indexOf(quantity),
    (i) => choose({ quantity: quantities[i] }));
  for (const part of document.querySelectorAll(".of-measurements")) part.hidden = group.first === null;
  $("fan-card").classList.toggle("third", group.first !== null);
  const series = quantity in place.forecast ? readSeries() : null;
  showHeading();
  showLosses("losses", group.weather);
  showTiles();
  showTimeline(series);
  showFan(series);
  showErrors();
  $("outlook-part").hidden = !group.outlook || place.site !== null;
  if (!$("outlook-part").hidden) showOutlook(group.outlook);
  showMeter();
  showSources();
  showGiven();
  showSkill();
  showCalibration();
  showRamps();
  showCurve();
  showOverview();
  showQuality();
}

/**
 * `forecast(issue, part, lead)` takes part 0 for the mean and the levels from 1 on, and a position in `leads`.
 * It is what the meter will read. Where that is ever less than the wind would give, `possible` gives the latter.
 */
function readSeries() {
  const times = Array.from({ length: group.steps }, (_, i) => group.start + i * group.step);
  const measured = quantity in place.measured ? unpack(place.measured[quantity]) : times.map(() => null);
  const leads = group.heldLeads.map((i) => group.leads[i]);
  const reader = (numbers) => (issue, part, lead) => numbers[(issue * (1 + group.levels.length) + part) * leads.length + lead] ?? null;
  const own = reader(unpack(place.forecast[quantity]));
  const [forecast, possible] = quantity === "power" && place.forecast.delivered ? [reader(unpack(place.forecast.delivered)), own] : [own];
  const { first, every, count } = group.issues;
  return { times, measured, leads, forecast, possible, issues: Array.from({ length: count }, (_, i) => first + i * every) };
}

/** At each time, what the newest forecast said that was issued at least the chosen lead before it. */
function forecastPath({ times, leads, forecast }, part) {
  const { first, every, count } = group.issues;
  const position = new Map(leads.map((lead, i) => [lead, i]));
  return times.map((time) => {
    const newest = Math.floor((time - leadTime() - first) / every);
    const issue = every > group.step ? Math.min(newest, count - 1) : newest;
    const lead = time - first - issue * every;
    // Between leads that have thinned out, undefined lets the line through.
    return position.has(lead) ? forecast(issue, part, position.get(lead)) : lead > leads.at(-1) ? null : undefined;
  });
}

function showHeading() {
  $("title").textContent = group.name === "default" ? siteName(place.site) : `${group.name} · ${siteName(place.site)}`;
  const sites = group.places.filter(({ site }) => site !== null).length;
  $("period").textContent = [
    plural(sites, "site"),
    `${span(group.step)} steps`,
    ...(group.clocked ? [`issued every ${exactSpan(group.issues.every)}`] : []),
    ...(group.first === null ? ["no measurements, so nothing is scored"] : [
      `measured ${fullDate(group.first)} to ${fullDate(group.last)}`,
      group.scoredFrom > group.first ? `scored from ${fullDate(group.scoredFrom)}` : "scored from the first step, learning included",
    ]),
  ].join(" · ");
  $("footer").textContent = `windstreamer ${report.version}. Forecasts are scored as they were issued. Times are UTC. ${report.credit}`;
  $("weather-credit").hidden = !report.openMeteo;
}

function showTiles() {
  const { quantiles, ramps, quality } = group.scores;
  const [blend, naive] = [group.scores.published, group.scores.persistence].map((tables) => ofPlace(tables[quantity]));
  const levels = quantiles[quantity]?.levels;
  const published = ramps?.forecasters.published;
  const accepted = sum(quality.filter(([site]) => place.site === null || site === place.site).map(([, counts]) => counts.accepted));
  // With one issue a day, a lead is one hour of the day, so the tiles are of a day of leads from the chosen one.
  const pooled = group.leads.flatMap((lead, i) => (lead === leadTime() || (group.issues.every >= 86400 && lead > leadTime() && lead < leadTime() + 86400) ? [i] : []));
  const mean = (valueOf) => {
    const scored = pooled.filter((i) => blend?.count[i] && Number.isFinite(valueOf(i)));
    return scored.length ? sum(scored.map((i) => blend.count[i] * valueOf(i))) / sum(scored.map((i) => blend.count[i])) : null;
  };
  const squared = (of) => mean((i) => (blend.skill[i] === null ? null : (blend.rmse[i] / of(i)) ** 2));
  const skill = pooled.length > 1 ? squared(() => 1) && 100 - 100 * Math.sqrt(squared(() => 1) / squared((i) => 1 - blend.skill[i] / 100)) : blend?.skill[leadIndex()];
  const ahead = [...new Set([pooled[0], pooled.at(-1)])].map((i) => exactSpan(group.leads[i])).join(" to ");
  $("tiles").replaceChildren(
    tile(`Skill at ${ahead}`, percent(skill, 1), `RMSE saved against ${reference()}`),
    tile(`${errorName(quantity)} at ${ahead}`, errorText(quantity, mean((i) => blend.mae[i])),
      `${quantity === "power" ? "of capacity; " : ""}persistence ${errorText(quantity, mean((i) => naive?.mae[i]))}`),
    tile("Inside the band", percent(mean((i) => ofPlace(quantiles[quantity])?.coverage[i]), 1),
      levels ? `of outcomes; the aim is ${share(0.9)}` : "no quantiles were scored"),
    group.clocked && !published?.warnings ? tile("Ramps caught", "–", "no warning has been scored")
      : tile("Ramps caught", share(published?.capture), `in the group; blind guesses ${share(ramps?.forecasters.blind.capture)}`),
    tile("Data complete", share(place.complete, 1), `${plural(accepted, "sample")} used`),
  );
}

function showTimeline(series) {
  const sparse = group.issues.every > group.step;
  $("timeline-title").textContent = `${quantity ? measure().title : "Measurements"}, ` +
    `${quantity in place.measured ? "and its" : "as"} forecast ${sparse ? "at least " : ""}${exactSpan(leadTime())} before`;
  $("zoom").hidden = $("move").hidden = $("timeline-note").hidden = !series;
  if (!series) return clearChart("timeline", "No forecast was issued for this site in the last part of the replay.");
  const { measured, times } = series;
  $("timeline-note").textContent = `${span(group.steps * group.step)} are kept step by step. Drag to zoom; click to see the forecast made then.` +
    (sparse && leadTime() + group.issues.every > group.leads.at(-1) + group.step ? " No issue reaches the gaps from that far." : "");
  const hasLanes = group.first !== null;
  const path = (part) => forecastPath(series, part);
  const plot = drawChart("timeline", {
    x: times, unit: measure().unit, height: innerWidth < 700 ? 300 : 360, gutter: 68,
    axis: { ...TIME_AXIS, range: () => chosen.view },
    lines: [
      ...forecastLines(path(0), series.possible && forecastPath({ ...series, forecast: series.possible }, 0),
        { width: 1.4, marks: sparse && leadTime() === group.leads.at(-1) }),
      { label: "Measured", values: measured, colour: "ink", width: 1.1 },
    ].filter(hasValues),
    bands: bandsOf(group.levels, (i) => path(i + 1)),
    keys: [
      ...["confirmed", "cancelled", "expired"].map((state) => [`Warning ${state}`, colour(ENDINGS[state], 0.45), "area"]),
      ...(placeWarnings().some(({ state }) => state === "awaiting") ? [["Not yet measured", colour(ENDINGS.awaiting, 0.45), "area"]] : []),
    ].filter(() => hasLanes),
    after: hasLanes && drawLanes,
    options: { padding: [hasLanes ? 3 * LANE + 16 : 10, 20, 0, 0], cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 6 } } },
  });
  const look = (from, to) => {
    const width = Math.min(Math.max(to - from, 6 * group.step), timelineEnd() - group.start) || group.step;
    const left = Math.max(group.start, Math.min(from, timelineEnd() - width));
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
    chosen.issued = times[plot.posToIdx(event.clientX - plot.over.getBoundingClientRect().left)];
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
  const reach = group.leads.at(-1);
  const exists = (i) => series.forecast(i, 0, 0) !== null;
  const until = chosen.issued ?? (group.last > group.start ? group.last - reach : Infinity);
  const wanted = series?.issues.findLastIndex((time, i) => time <= until && exists(i));
  const issue = !series ? -1 : wanted >= 0 ? wanted : series.issues.findIndex((_, i) => exists(i));
  $("fan-note").textContent = "";
  if (issue < 0) return clearChart("fan", "No forecast to show.");
  const { times, measured, leads, forecast } = series;
  const issued = series.issues[issue];
  const followed = quantity in place.measured && issued < group.last;
  $("fan-note").textContent = `Issued ${moment(issued)}${followed ? ", with what followed" : ""}. ${measure().title}.`;
  const path = (part) => leads.map((_, lead) => forecast(issue, part, lead));
  drawFan("fan", {
    measured: new Map(times.map((time, i) => [time, measured[i]]).filter(([time, value]) => Math.abs(time - issued) <= reach && (followed || value !== null))),
    // On the clock, the measurement at the time of issue may have come much later.
    joined: !group.clocked, issued, times: leads.map((lead) => issued + lead),
    possible: series.possible && leads.map((_, lead) => series.possible(issue, 0, lead)),
    mean: path(0), levels: group.levels, quantile: (i) => path(i + 1), unit: measure().unit, height: 230,
  });
}

const UNSCORED = "No forecast has met its outcome yet.";
const casesAtLead = (counts) => `${number(counts?.[leadIndex()] ?? 0, 0)} at ${exactSpan(leadTime())}`;

function showErrors() {
  const [means, bands] = [group.scores.published, group.scores.quantiles].map((tables) => ofPlace(tables[quantity]));
  $("error-note").textContent = means ? `As published, in ${errorUnitWords(quantity)}, on all its cases (${casesAtLead(means.count)}). Bias is forecast less outcome.${
    group.issues.every % 86400 ? "" : " Each lead falls at one time of day."}` : "";
  const line = (label, values, colour) => ({ label, values: scaled(values, errorScale(quantity)), colour, width: 2 });
  drawByLead("error", group.leads,
    [line(errorName(quantity), means?.mae, "blue"), line("CRPS", bands?.crps, PALETTE[1]), line("Bias", means?.bias, PALETTE[0])],
    UNSCORED, { unit: errorUnit(quantity) });
}

function showMeter() {
  const figures = quantity === "power" && ofPlace(group.scores.delivered);
  $("meter-card").hidden = !figures;
  if (!figures) return;
  $("meter-note").textContent = `In % of capacity, against all that was measured, outages and limits included (${casesAtLead(figures.count)}). ` +
    `At that lead, ${percent(figures.coverage[leadIndex()], 1)} fell inside the 5-95 % band of delivered power.`;
  drawByLead("meter", group.leads, [
    { label: "RMSE of delivered power", values: scaled(figures.rmse, 100), colour: "blue", width: 2 },
    { label: "RMSE of possible power", values: scaled(figures.power_rmse, 100), colour: PALETTE[0], width: 1.4, dash: [5, 4] },
    { label: "Bias of delivered power", values: scaled(figures.bias, 100), colour: PALETTE[1], width: 1.4 },
  ], UNSCORED, { unit: "%", height: 200 });
}

function showSources() {
  const { sources, blend, published } = group.weather;
  for (const part of document.querySelectorAll(".of-sources")) part.hidden = !sources.length;
  if (!sources.length) return;
  const figures = [[errorName(quantity), "mae"], ["CRPS", "crps"], ["Bias", "bias"], ["Weight", "weight"]].slice(group.first === null ? -1 : 0);
  const index = Math.min(chosen.figure, figures.length - 1);
  const [label, figure] = figures[index];
  showSwitch("source-figure", figures.map(([name]) => name), index, (i) => choose({ figure: i }));
  $("source-figure").hidden = $("source-cases").hidden = group.first === null;
  showSwitch("source-cases", ["Common cases", "Own cases"], Number(chosen.cases === "own"), (i) => choose({ cases: i ? "own" : "compared" }));
  const scoresOf = (contender) => contender[chosen.cases][quantity];
  const cases = chosen.cases === "own" ? "each on its own cases, so they do not compare"
    : `on the cases that all of them forecast (${casesAtLead(scoresOf(published)?.count)})`;
  const valuesOf = (contender) => (figure === "weight" ? scaled(contender.weight, 100) : scaled(scoresOf(contender)?.[figure], errorScale(quantity)));
  $("by-source-note").textContent = figure === "weight" ? "Each source's part in the last forecast."
    : `${label} in ${errorUnitWords(quantity)} over all sites, after calibration, ${cases}.`;
  drawByLead("by-source", group.leads, [
    { label: "Published", values: valuesOf(published), colour: "blue", width: 3.4 },
    ...sources.map((source, i) => ({ label: source.source, values: valuesOf(source), ...sourceStyle(i) })),
    { label: "Blend of the sources", values: sources.length > 1 ? valuesOf(blend) : null, colour: "ink", width: 2, dash: [2, 3] },
  ], "No case has been scored.", figure === "weight" ? WEIGHT_SCALE : { unit: errorUnit(quantity) });
  $("sources-note").textContent = `${exactSpan(leadTime())} ahead${group.first === null ? "" : `, after calibration, ${cases}`}. Age and weight are those at the end.`;
  showSourceTable("sources", sources.map((source) => ({ ...source, error: { [quantity]: scoresOf(source)?.mae } })), quantity, leadIndex());
}

function showGiven() {
  const rivals = group.weather.sources.map((source, i) => [source.source, ofPlace(source.given[quantity]), i]).filter(([, own]) => own);
  Object.assign($("defeats"), { textContent: group.weather.defeats.join(" "), hidden: !group.weather.defeats.length });
  $("given-card").hidden = !rivals.length;
  if (!rivals.length) return;
  const verdict = ([name, { skill }]) => (skill === null ? "" : ` Over all leads, the published RMSE is ${percent(Math.abs(skill), 1)} ${skill < 0 ? "higher" : "lower"} than that of ${name}.`);
  $("given-note").textContent = `RMSE in ${errorUnitWords(quantity)} ${place.site === null ? "over all sites" : "at this site"}, each pair on the same cases.${rivals.map(verdict).join("")}`;
  drawByLead("given", group.leads, rivals.flatMap(([name, own, i]) => [
    { label: `${name} as given`, values: scaled(own.rmse, errorScale(quantity)), ...sourceStyle(i), dash: [5, 4] },
    { label: rivals.length > 1 ? `Published beside ${name}` : "Published", values: scaled(own.published_rmse, errorScale(quantity)), ...(rivals.length > 1 ? sourceStyle(i) : { colour: "blue" }), width: 2.4 },
  ]), UNSCORED, { unit: errorUnit(quantity), height: 200 });
}

function showSkill() {
  const { published, compared } = group.scores;
  $("wind-error").hidden = quantity !== "speed" || !ofPlace(published.vector);
  showSwitch("wind-error", ["Speed", "Vector"], Number(chosen.vector), (i) => choose({ vector: i === 1 }));
  const scored = chosen.vector && !$("wind-error").hidden ? "vector" : quantity;
  const styles = {
    blend: { label: "published", colour: "blue", width: 2.8, marks: group.leads.length <= 12 },
    persistence: { colour: "idle", dash: [4, 4], width: 1.2 },
  };
  // One estimator far below zero must not flatten the rest.
  const range = (plot, least, most) => rangeWithZero(plot, Math.max(least, -Math.max(10, most)), most);
  const own = ofPlace(published[scored]);
  $("skill-note").textContent = own ? `RMSE saved against ${reference()}, on all its cases (${casesAtLead(own.count)}).` : "";
  drawByLead("skill", group.leads, [{ ...styles.blend, values: own?.skill }], UNSCORED, { unit: "%", range });
  const common = compared.blend[scored];
  $("compared-note").textContent = common ? `Skill over all sites, on the cases that all of them forecast (${casesAtLead(common.count)}).` : "";
  drawByLead("compared", group.leads, Object.entries(compared).map(([name, tables], i) => ({
    label: name, values: tables[scored]?.skill, colour: PALETTE.at((i - 1) % PALETTE.length), width: 1.4, ...styles[name],
  })), own && group.clocked ? "Estimators start from a measurement at the time of issue, and no scored issue had one." : UNSCORED, { unit: "%", range });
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
      { label: `Observed, ${exactSpan(leadTime())} ahead`, values: [null, ...below.map((value) => 100 * value), null], colour: "blue", width: 2, marks: true },
    ],
  });
}

/** A time of day, and how many days after the day of `since` it falls. */
function clockAfter(since, stamp) {
  const days = Math.floor(epoch(stamp) / 86400) - Math.floor(epoch(since) / 86400);
  return clockTime(epoch(stamp)) + (days > 0 ? `\u00a0+${days}d` : "");
}

function showRamps() {
  const { ramps } = group.scores;
  const size = "power" in place.measured || "power" in place.forecast ? `${share(group.ramp.power)} of capacity` : `${number(group.ramp.speed, 1)} m/s`;
  $("ramp-note").textContent = `A ramp is a change of ${size} between one ${span(group.ramp.window)} mean and the next. ` +
    `The places warned for had ${number(ramps?.ramps ?? 0, 0)}. Every warning counts, a cancelled one as wrong; those about a ramp already under way stand apart. ` +
    "Notice is the median time from raising to the ramp that came. “blind” warns at fixed intervals." +
    (group.clocked ? " A warning counts once its time has been measured." : "");
  showTable("ramp-scores", ["Forecaster", "#Warnings", "#Caught", "#Right", "#F1", "#Notice", "#Under way"],
    Object.entries(ramps?.forecasters ?? {}).map(([name, figures]) => [
      name === "published" ? element("b", "", name) : name, number(figures.warnings, 0), share(figures.capture),
      share(figures.precision), number(figures.f1, 2), span(figures.median_notice_hours && 3600 * figures.median_notice_hours),
      number(figures.under_way.warnings, 0),
    ]), "No ramp has been scored.");
  const meanings = { confirmed: "the ramp came", cancelled: "withdrawn as its chance fell", expired: "its time passed with no ramp" };
  const ended = sum(Object.values(place.outcomes));
  showTable("outcomes", [siteName(place.site).replace(/^#/, "\u200b#"), "", "#Warnings", "#Share", "#Under way"],
    ended + sum(Object.values(place.underWay)) ? Object.entries(meanings).map(([state, meaning]) =>
      [pill(state), aside(meaning), number(place.outcomes[state] ?? 0, 0), share(ended ? (place.outcomes[state] ?? 0) / ended : null),
        number(place.underWay[state] ?? 0, 0)]) : [],
    "No warning has ended.");
  showTable("warnings", ["Raised", "Ramp", "Outcome", "Expected", "Came", "#Size", "#Chance"],
    placeWarnings().slice(-100).reverse().map((warning) => [
      moment(epoch(warning.raised)), warningKind(warning), pill(warning.state, warning.state === "awaiting" ? "not yet measured" : warning.state), clockAfter(warning.raised, warning.time),
      warning.observed && clockAfter(warning.raised, warning.observed), rampSize(warning), share(warning.probability),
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
  const known = quantity in place.overview;
  $("overview-note").textContent = known ? `${measure().title}, as means over ${span(group.binSeconds)}. Breaks are gaps in the data.` : "";
  if (!known) return clearChart("overview", "This site has no measurements.");
  const values = unpack(place.overview[quantity]);
  drawChart("overview", {
    x: values.map((_, i) => group.first + i * group.binSeconds), unit: measure().unit,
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

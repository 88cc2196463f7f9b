// A group's weather sources, and what it has had to give up.

/** There are more sources than colours, so the later ones are dashed. */
const sourceStyle = (i) => ({ colour: PALETTE[i % PALETTE.length], dash: i < PALETTE.length ? undefined : [6, 3], width: 1.5 });

/** Errors of power are shares of capacity, and are shown in per cent. */
const errorUnit = (quantity) => (quantity === "power" ? "%" : "m/s");
const errorScale = (quantity) => (quantity === "power" ? 100 : 1);
const errorName = (quantity) => (quantity === "power" ? "nMAE" : "MAE");
const errorText = (quantity, value) => (quantity === "power" ? share(value, 1) : value == null ? "–" : `${number(value, 2)} m/s`);
const errorUnitWords = (quantity) => (quantity === "power" ? "% of capacity" : "m/s");
const WEIGHT_SCALE = { unit: "%", range: [0, 102] };
const scaled = (values, factor) => values?.map((value) => (value === null ? null : factor * value));

/** Lines with nothing to show are left out. */
function drawByLead(id, leads, lines, whenEmpty, rest) {
  const shown = lines.filter(hasValues);
  if (!shown.length) return clearChart(id, whenEmpty);
  drawChart(id, { x: leads, axis: leadAxis(leads), lines: shown, height: 230, ...rest });
}

/** Each source has `weight` by lead, and `error` by quantity and lead. */
function showSourceTable(id, sources, quantity, lead) {
  const ifAny = (count, heading) => (sources.some((source) => source[count]) ? heading : null);
  showTable(id, ["Source", "Newest run", "#Age", `#${errorName(quantity)}`, "#Weight", ifAny("jumps", "#Times suspect"), ifAny("dropped_runs", "#Runs dropped")],
    sources.map((source) => [
      source.suspect?.length ? pill("degraded", `${source.source}: suspect at ${plural(source.suspect.length, "site")}`) : source.source,
      source.issued && moment(epoch(source.issued)), span(source.age_seconds),
      errorText(quantity, source.error[quantity]?.[lead]), share(source.weight[lead]), source.jumps, number(source.dropped_runs, 0),
    ]));
}

function showLosses(id, { sources, unscored, retired_sources }) {
  const dropped = sources.reduce((total, source) => total + source.dropped_runs, 0);
  const sentences = [
    unscored && `For lack of room to wait for their measurements, ${plural(unscored, "forecast")} (one per issue and lead) went unscored. The scores are of an even sample.`,
    dropped && `For lack of room, ${plural(dropped, "weather run")} that waited for measurements had to be dropped, so less was learned.`,
    retired_sources && `${plural(retired_sources, "silent source")} gave way to new ones.`,
  ].filter(Boolean);
  Object.assign($(id), { textContent: sentences.join(" "), hidden: !sentences.length });
}

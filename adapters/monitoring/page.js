// The live page. It polls the routes in status.py.

const REFRESH_MS = 2000, OUTLOOK_MS = 30000;
const address = new URLSearchParams(location.hash.slice(1));
const chosen = { group: address.get("group"), site: address.get("site"), portfolio: address.get("portfolio"), time: address.get("time") };
const dayOptions = { timezone: address.get("timezone"), capacity_unit: address.get("capacity_unit") };
const drawn = new Map();
let timer, turn = 0, pressed = false, asked = {};

async function get(route, query = {}, patience = 10000) {
  const response = await fetch(`api/${route}?${queryOf(query)}`, { signal: AbortSignal.timeout(patience) });
  if (response.status === 400) throw new Error((await response.json()).error);
  if (!response.ok) throw new Error(`it answered ${response.status}`);
  return response.json();
}

const queryOf = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value !== null));

function choose(group, site, portfolio = null, time = null) {
  Object.assign(chosen, { group, site, portfolio, time });
  history.replaceState(null, "", `#${queryOf({ ...chosen, ...dayOptions })}`);
  refresh();
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++turn;
  const answer = document.hidden ? null : await load().catch((error) => ({ error }));
  if (mine !== turn) return;
  timer = setTimeout(refresh, REFRESH_MS);
  if (answer?.error) {
    $("readiness").replaceChildren(pill("failed", "unreachable"));
    showNotice(`The daemon cannot be reached (${answer.error.message}). What you see is out of date.`);
  } else if (answer && !pressed) {
    render(answer);
  }
}

async function load() {
  const instance = await get("status");
  const portfolio = instance.portfolios.find((one) => one.portfolio === chosen.portfolio) ?? (instance.groups.length ? null : instance.portfolios[0]);
  if (portfolio) return { instance, portfolio };
  const summary = instance.groups.find(({ group }) => group === chosen.group) ?? instance.groups[0];
  if (!summary) return { instance };
  const group = await get("group", { group: summary.group });
  const { site } = group.sites.find((entry) => entry.site === chosen.site) ?? group.sites[0];
  const place = { group: group.group, site }, detail = await get("site", place);
  const time = detail.forecast?.times.includes(chosen.time) ? chosen.time : null;
  const why = detail.forecast && (await get("explain", { ...place, time }));
  return { instance, group, site, detail, why: why?.missing ? null : why };
}

/** Redrawing only what changed keeps the focus, scroll and selection in the rest. */
function ifChanged(part, content, draw) {
  const text = JSON.stringify(content);
  if (drawn.get(part) !== text) draw();
  drawn.set(part, text);
}

function showNotice(sentence) {
  Object.assign($("notice"), { textContent: sentence, hidden: !sentence });
}

function render({ instance, portfolio, group, site, detail, why }) {
  $("readiness").replaceChildren(instance.ready ? pill("ok", "ready") : pill("failed", "not ready"));
  $("footer").textContent = `windstreamer ${instance.version}. Times are UTC; it is ${moment(epoch(instance.time))}.`;
  $("weather-credit").hidden = !instance.weather_sources.length;
  const unused = instance.restrictions_file_fault ? `The restrictions file is not used. ${instance.restrictions_file_fault}` : "";
  showNotice(!instance.ready ? `Not ready: ${instance.reason}` : group?.reason ? `This group has failed: ${group.reason}` : unused);
  $("groups-card").hidden = instance.groups.length === 1 || Boolean(portfolio);
  $("group-picker").hidden = instance.groups.length + instance.portfolios.length < 2;
  $("heading").hidden = !group && !portfolio;
  $("site-picker").hidden = !group;
  for (const part of document.querySelectorAll(".of-group")) part.hidden = !group;
  for (const part of document.querySelectorAll(".of-sources")) part.hidden = !group?.sources.length;
  $("why-card").hidden = !why;
  showLosses("losses", group ?? { sources: [] });
  showGroups(instance);
  const names = instance.groups.map((summary) => summary.group);
  const portfolios = instance.portfolios.map((one) => one.portfolio);
  showSelect("group", [...names, ...portfolios.map(portfolioName)],
    portfolio ? names.length + portfolios.indexOf(portfolio.portfolio) : names.indexOf(group?.group),
    (i) => choose(names[i] ?? null, null, portfolios[i - names.length] ?? null));
  if (portfolio) {
    $("title").textContent = portfolioName(portfolio.portfolio);
    $("period").textContent = `${plural(portfolio.groups.length, "group")}, added up path by path`;
    const issues = instance.groups.filter((one) => portfolio.groups.includes(one.group)).map((one) => one.last_issue);
    return refreshOutlook({ portfolio: portfolio.portfolio }, issues, (name) => names.includes(name) && (() => choose(name, null)));
  }
  refreshOutlook(group?.has_outlook && site === null ? { group: group.group } : null, detail?.forecast?.issued);
  if (!group) return;
  const sites = group.sites.map((entry) => entry.site);
  showSelect("site", sites.map(siteName), sites.indexOf(site), (i) => choose(group.group, sites[i]));
  showHeading(instance, group, site);
  showSites(group);
  const quantities = ["power", "speed"].filter((name) => detail.forecast?.[name]);
  for (const name of ["power", "speed"]) {
    $(`${name}-card`).hidden = !quantities.includes(name);
    $(`${name}-card`).classList.toggle("half", quantities.length === 2);
  }
  $("waiting-card").hidden = quantities.length > 0;
  $("waiting").textContent = detail.forecast ? "Neither a measurement nor a weather run has come for this site, so its forecast is empty."
    : `No forecast has been issued since this group started here.${group.next_issue ? ` The next is due ${moment(epoch(group.next_issue))}.` : ""}`;
  $("skill-note").textContent = `RMSE saved against ${group.issue_every ? "the last measurement known at each issue" : "persistence"}, over all sites.`;
  ifChanged("forecast", [group.power_unit, detail], () => showForecast(detail, quantities, group.power_unit, site));
  if (why) {
    const { times } = detail.forecast;
    showSelect("why-time", times.map((time) => moment(epoch(time))), times.indexOf(why.time), (i) => choose(group.group, site, null, times[i]));
    ifChanged("why", why, () => showWhy(why, measureOf(why.quantity, group.power_unit, site, detail.capacity).title));
  }
  if (group.sources.length) showSources(group, quantities[0]);
  ifChanged("scores", [group.skill, group.coverage, group.nominal_coverage], () => showScores(group));
  ifChanged("warnings", group.warnings, () => showWarnings(group.warnings));
}

/** It is read from what was published, which takes a while. So it is asked for apart, after an issue and now and then. */
async function refreshOutlook(place, issues, openGroup) {
  const [about, news] = [place, issues].map((value) => JSON.stringify(value));
  if (about !== asked.about) $("outlook-part").hidden = true;
  else if (asked.waiting || (news === asked.news && Date.now() - asked.at < OUTLOOK_MS)) return;
  const mine = (asked = { about, news, at: Date.now(), waiting: Boolean(place) });
  if (!place) return;
  const outlook = await get("outlook", { ...place, ...dayOptions }, 60000).catch((error) => ({ missing: `Not to be had: ${error.message}` }));
  mine.waiting = false;
  if (asked !== mine) return;
  $("outlook-part").hidden = false;
  ifChanged("outlook", [about, outlook], () => showOutlook(outlook, openGroup));
}

function showGroups({ groups, configured_groups }) {
  const rows = groups.map((group) => [group.group, group.status, span(group.issue_every && !group.measured_until ? null : group.data_age_seconds), group.site_count, group.degraded_sites, group.open_warnings]);
  ifChanged("groups", rows, () => showTable("groups", ["Group", "Status", "#Data age", "#Sites", "#Degraded", "#Open warnings"],
    rows.map(([name, status, ...rest]) => [button("link", name, () => choose(name, null)), pill(status), ...rest]),
    `None of the ${plural(configured_groups, "configured group")} runs here at present.`));
}

function showHeading(instance, group, site) {
  $("title").textContent = `${group.group} · ${siteName(site)}`;
  const last = group.last_step && epoch(group.last_step);
  const every = group.issue_every && leadSeconds(group.issue_every);
  $("period").textContent = [
    plural(group.site_count, "site"), `${span(leadSeconds(group.step))} steps`, ...(every ? [`issued every ${exactSpan(every)}`] : []),
    last ? `${every ? "measured until" : "last step"} ${fullDate(last)} ${clockTime(last)} UTC` : every ? "no measurement yet" : "no step has closed yet",
  ].join(" · ");
  const lead = keyLead(group);
  const quantity = ["power", "speed"].find((name) => group.skill[name]?.[lead] != null);
  const { measurements } = instance.input_records;
  $("tiles").replaceChildren(
    tile("Group status", group.status, `${group.degraded_sites} of ${plural(group.site_count, "site")} degraded`),
    ...(every ? clockTiles(group) : [tile("Data age", span(group.data_age_seconds), last ? "since the last step" : "since the start")]),
    tile("Open warnings", number(group.open_warnings, 0), "in this group"),
    tile("Recent skill", percent(group.skill[quantity]?.[lead], 1),
      quantity ? `${quantity}, ${exactSpan(leadSeconds(group.leads[lead]))} ahead` : "nothing scored yet"),
    tile("Measurements", number(measurements, 0), `${number(instance.published_messages.rejected, 0)} rejections on this instance`),
  );
  $("tiles").querySelector("b").style.color = colour({ ok: "good", degraded: "warn", stale: "bad", overdue: "bad", failed: "bad" }[group.status] ?? "blue");
}

/** Where the lead stands that single figures are given for: an hour, or the time between issues, as far as leads reach. */
function keyLead({ leads, issue_every }) {
  const wanted = Math.max(3600, issue_every ? leadSeconds(issue_every) : 0);
  const found = leads.findIndex((name) => leadSeconds(name) >= wanted);
  return found < 0 ? leads.length - 1 : found;
}

/** Conditions come from measurements, so they say nothing of the present when those are hours old. */
const isMeteredLate = ({ issue_every, last_issue, measured_until }) =>
  Boolean(issue_every) && (!measured_until || epoch(last_issue) - epoch(measured_until) > 6 * 3600);

function clockTiles({ last_issue, next_issue, measured_until, data_age_seconds, usual_data_age_seconds: usual }) {
  return [
    tile(`Last issue${last_issue ? `, ${dayOfYear(epoch(last_issue))}` : ""}`, last_issue ? clockTime(epoch(last_issue)) : "–", next_issue ? `next due ${moment(epoch(next_issue))}` : ""),
    tile("Data age", measured_until ? span(data_age_seconds) : "–",
      !measured_until ? "forecasts rest on the weather alone" : usual ? `it usually reaches ${span(usual)}` : "since the last step"),
  ];
}

function showSources(group, shown) {
  const { sources } = group;
  const [leads, lead] = [group.leads.map(leadSeconds), keyLead(group)];
  const quantity = ["power", "speed"].find((name) => sources.some(({ error }) => error[name])) ?? shown;
  $("sources-note").textContent = `Recent error and weight, ${exactSpan(leads[lead])} ahead. Age is the time since the newest run.`;
  $("source-error-note").textContent = `${errorName(quantity)} in ${errorUnitWords(quantity)} after calibration, each on its own cases.`;
  const rows = sources.map(({ age_seconds, ...source }) => [source, span(age_seconds)]);
  ifChanged("sources", [quantity, lead, rows], () => showSourceTable("sources", sources, quantity, lead));
  ifChanged("by source", [quantity, leads, rows.map(([source]) => source)], () => {
    const lines = (valuesOf) => sources.map((source, i) => ({ label: source.source, values: valuesOf(source), ...sourceStyle(i) }));
    drawByLead("source-error", leads, lines(({ error }) => scaled(error[quantity], errorScale(quantity))),
      "No forecast has met its outcome yet.", { unit: errorUnit(quantity), height: 180 });
    drawByLead("source-weight", leads, lines(({ weight }) => scaled(weight, 100)), "", { ...WEIGHT_SCALE, height: 180 });
  });
}

function showSites(group) {
  const rows = group.sites.map((entry) => ({ ...entry, data_age_seconds: span(entry.data_age_seconds) }));
  const heading = (quantity, text) => (rows.some(({ next }) => quantity in next) ? text : null);
  ifChanged("sites", [group.group, isMeteredLate(group), rows], () =>
    showTable("sites", ["Site", "Status", isMeteredLate(group) ? null : "Condition", "#Data age", heading("speed", "#m/s"), heading("power", group.power_unit === "kW" ? "#kW" : "#Power")],
      rows.map((entry) => [
        button("link", siteName(entry.site), () => choose(group.group, entry.site)),
        statusPill(entry),
        entry.condition && words(entry.condition), entry.data_age_seconds, number(entry.next.speed), number(entry.next.delivered ?? entry.next.power),
      ])));
}

function showForecast({ forecast, measured, capacity }, quantities, powerUnit, site) {
  const [issued, times] = forecast ? [epoch(forecast.issued), forecast.times.map(epoch)] : [];
  for (const name of quantities) {
    const delivered = name === "power" && forecast.delivered;
    const { mean, quantiles } = delivered || forecast[name];
    const levels = Object.keys(quantiles).sort((a, b) => a - b);
    const past = measured.times.map((stamp, i) => [epoch(stamp), measured[name]?.[i] ?? null]);
    const { title, unit } = measureOf(name, powerUnit, site, capacity);
    const until = forecast.measured_until && epoch(forecast.measured_until);
    const basis = until === issued ? "" : until ? ` from the weather and measurements until ${moment(until)}` : " from the weather alone";
    if (name === "power") $("power-title").textContent = title;
    $(`${name}-note`).textContent = `Forecast issued ${moment(issued)}${basis}${forecast.reason ? `, degraded: ${words(forecast.reason)}` : ""}.`;
    drawFan(name, {
      measured: new Map(past.filter(([time]) => time >= issued - 2 * (times.at(-1) - issued))),
      issued, times, mean, possible: delivered ? forecast.power.mean : null, levels: levels.map(Number), quantile: (i) => quantiles[levels[i]],
      joined: until === issued, unit, height: 280,
    });
  }
  if (!forecast?.ramp) return clearChart("ramp", "No ramp forecast yet.");
  drawChart("ramp", {
    x: times, unit: "%", range: [0, 100], height: 180,
    lines: ["up", "down"].map((kind) => ({
      label: kind === "up" ? "Up" : "Down", values: scaled(forecast.ramp[kind], 100), colour: kind, fill: 0.14,
    })),
  });
}

function showScores(group) {
  const x = group.leads.map(leadSeconds);
  const colours = { power: "blue", speed: PALETTE[0], vector: PALETTE[2] };
  const linesOf = (figures) => Object.entries(figures)
    .filter(([, values]) => values.some((value) => value !== null))
    .map(([name, values]) => ({ label: QUANTITY_NAMES[name], values, colour: colours[name], width: 2 }));
  const aim = 100 * group.nominal_coverage;
  const common = { x, axis: leadAxis(x), unit: "%", height: 180 };
  const [skill, coverage] = [group.skill, group.coverage].map(linesOf);
  if (skill.length) drawChart("skill", { ...common, lines: skill });
  else clearChart("skill", "No forecast has met its outcome yet.");
  if (!coverage.length) return clearChart("coverage", "No band has met its outcome yet.");
  drawChart("coverage", {
    ...common, range: (plot, least) => [Math.max(0, Math.min(least, aim - 15) - 5), 100],
    lines: [...coverage, { label: "Aim", values: x.map(() => aim), colour: "idle", dash: [4, 4], width: 1.2 }],
  });
}

function showWarnings({ open, ended }) {
  showTable("warnings", ["Site", "Ramp", "State", "Time", "#Size", "#Chance"],
    [...open, ...ended].map((warning) => [
      siteName(warning.site), warningKind(warning), pill(warning.state), moment(epoch(warning.time)),
      rampSize(warning), share(warning.probability),
    ]), "No warning is open.");
}

// A redraw between a press and its release would swallow the click.
document.onpointerdown = (event) => (pressed = event.target.tagName === "BUTTON");
document.onpointerup = document.onpointercancel = () => (pressed = false);
document.onvisibilitychange = refresh;
matchMedia("(prefers-color-scheme: dark)").onchange = () => {
  drawn.clear();
  asked.at = 0;
  refresh();
};
refresh();

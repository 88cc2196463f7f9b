// Tomorrow, for a group's total or a portfolio. Its data is made by schedule/outlook.py.

const MOST_NOTES = 5;

/** With `openGroup`, it is of a portfolio. That gives what opens a group's own view, or nothing if it has none here. */
function showOutlook(outlook, openGroup) {
  const { missing, day, edges, groups, notes } = outlook;
  $("outlook-card").classList.toggle("two-thirds", !missing);
  $("outlook-side").hidden = Boolean(missing);
  $("members-card").hidden = Boolean(missing) || !openGroup;
  $("outlook-notes").hidden = !notes?.length;
  if (missing) {
    $("outlook-title").textContent = "Tomorrow";
    $("outlook-note").textContent = "";
    return clearChart("outlook", missing.replaceAll("`", ""));
  }
  const times = edges.map(epoch);
  const ramps = groups.flatMap(({ group, ramps }) => (ramps ?? []).map((ramp) => ({ group, ...ramp })))
    .sort((a, b) => epoch(a.time) - epoch(b.time));
  $("outlook-title").textContent = day ? `Tomorrow, ${fullDate(epoch(day))}` : `${exactSpan(times.at(-1) - times[0])} from ${moment(times[0])}`;
  $("outlook-note").textContent = `Delivered power by the hour, in ${outlook.unit ?? "the unit of the capacities"}. ` +
    `${openGroup ? "The oldest issue is that of" : "Issued"} ${moment(epoch(outlook.issued))}.` +
    (day && outlook.timezone !== "UTC" ? ` The day is that of ${outlook.timezone}; times are UTC.` : "");
  const told = notes.length > MOST_NOTES ? [...notes.slice(0, MOST_NOTES - 1), `And ${notes.length - MOST_NOTES + 1} more; see its groups below.`] : notes;
  $("outlook-notes").replaceChildren(...told.map((note) => element("div", "", note.replaceAll("`", ""))));
  drawOutlook(outlook, times, ramps);
  showEnergy(outlook);
  showExpectedRamps(ramps, groups, Boolean(openGroup));
  if (openGroup) showMembers(outlook, openGroup);
}

function drawOutlook({ mean, quantiles, paths, unit }, times, ramps) {
  const levels = Object.keys(quantiles).sort((a, b) => a - b);
  const x = mean.map((_, i) => (times[i] + times[i + 1]) / 2);
  const markRamps = ({ ctx, bbox, valToPos }) => {
    const across = (stamp) => valToPos(Math.min(Math.max(epoch(stamp), times[0]), times.at(-1)), "x", true);
    for (const { kind, earliest, latest } of ramps) {
      ctx.fillStyle = colour(kind, 0.55);
      ctx.fillRect(across(earliest), bbox.top - (kind === "up" ? 16 : 9) * devicePixelRatio, across(latest) - across(earliest), 5 * devicePixelRatio);
    }
  };
  drawChart("outlook", {
    x, unit: unit ?? "", height: 280, after: markRamps, options: { padding: [20, 20, 0, 0] },
    axis: { ...TIME_AXIS, range: [times[0], times.at(-1)], title: (time) => `${moment(times[x.indexOf(time)])} to ${clockTime(times[x.indexOf(time) + 1])} UTC` },
    lines: [...paths.map((values) => ({ values, colour: "soft", opacity: 0.6, width: 1 })), { label: "Mean", values: mean, colour: "blue", width: 2.4 }],
    bands: bandsOf(levels.map(Number), (i) => quantiles[levels[i]]),
    keys: [
      ...(paths.length ? [[`${paths.length} of the paths`, colour("soft", 0.6), ""]] : []),
      ...["up", "down"].filter((kind) => ramps.some((ramp) => ramp.kind === kind)).map((kind) => [`Warning of a ramp ${kind}`, colour(kind, 0.55), ""]),
    ],
  });
}

/** Large amounts of kWh are given in MWh, all by one rule so that they can be compared. */
function energyFormat({ unit, energy }) {
  const [scale, name] = unit === "kW" && energy.mean >= 10000 ? [1000, "MWh"] : [1, unit && `${unit}h`];
  return { amount: (value) => number(value / scale), name };
}

function energyBand({ quantiles }, amount) {
  const levels = Object.keys(quantiles).sort((a, b) => a - b);
  if (levels.length < 2) return {};
  return { width: share(levels.at(-1) - levels[0]), range: `${amount(quantiles[levels[0]])} to ${amount(quantiles[levels.at(-1)])}` };
}

function showEnergy(outlook) {
  const { amount, name } = energyFormat(outlook);
  const { width, range } = energyBand(outlook.energy, amount);
  $("energy").replaceChildren(
    element("b", "", `${amount(outlook.energy.mean)} `, element("small", "", name ?? "power × hours")),
    element("p", "", range ? `${width} band: ${range}${outlook.band === "young_paths" ? ", less sure" : ""}` : "No band"),
    statusPill(outlook),
  );
}

function showExpectedRamps(ramps, groups, ofPortfolio) {
  const unknown = groups.filter((one) => !one.ramps).map(({ group }) => group);
  $("expected-note").textContent = [
    ofPortfolio && ramps.length ? "Each is of one group's total, as is its size." : "",
    unknown.length ? `Those of ${unknown.join(", ")} cannot be read.` : "",
  ].join(" ");
  showTable("expected", [ofPortfolio ? "Group" : null, "Ramp", "When", "#Size", "#Chance"],
    ramps.map((ramp) => [ramp.group, warningKind(ramp), `${clockTime(epoch(ramp.earliest))}–${clockTime(epoch(ramp.latest))}`, rampSize(ramp), share(ramp.probability)]),
    unknown.length ? "" : "No warning is open for that time.");
}

function showMembers(outlook, openGroup) {
  const { amount, name } = energyFormat(outlook);
  showTable("members", ["Group", `#${name ?? "Energy"}`, "Band", "Status", "Issued"],
    outlook.groups.map((one) => {
      const [open, { width, range }] = [openGroup(one.group), energyBand(one.energy, amount)];
      return [
        open ? button("link", one.group, open) : one.group, amount(one.energy.mean),
        range && `${range} (${width}${one.band === "young_paths" ? ", less sure" : ""})`, statusPill(one), moment(epoch(one.issued)),
      ];
    }));
}

// What made one value of a forecast, beside what made it in the forecast before.

const PART_NAMES = { weather: "The weather alone", measurements: "The last measurements add", stops: "Stops and losses add", restrictions: "Restrictions add" };
const signed = (value) => (value > 0 ? "+" : "") + number(value, value === 0 ? 0 : undefined);

function showWhy(now, title) {
  const { before, change } = now;
  const measured = now.last_measured === null ? "" : ` The last measurement was ${number(now.last_measured)}, at ${moment(epoch(now.measured_until))}.`;
  $("why-note").textContent = `${title}.${measured}${before ? "" : " No earlier forecast had this time."}`;
  const issued = (one) => one && `#Issued ${moment(epoch(one.issued))}`;
  const parts = Object.keys(PART_NAMES).filter((part) => now.parts[part] || before?.parts[part]);
  const label = (part) => (part === "measurements" && part === parts[0] ? "The measurements alone" : PART_NAMES[part]);
  const row = (name, shown, read) => [name, before && shown(read(before)), shown(read(now)), change && signed(read(change))];
  showTable("why-parts", ["Part", issued(before), issued(now), before && "#Change"], [
    ...parts.map((part) => row(label(part), part === parts[0] ? number : signed, (one) => one.parts[part])),
    row(element("b", "", "Forecast"), number, (one) => one.forecast),
  ]);

  const names = Object.keys({ ...before?.sources, ...now.sources });
  const said = ({ speed, power }) => [speed === null ? null : `${number(speed, 1)}\u00a0m/s`, power === null ? null : number(power)].filter(Boolean).join(", ");
  const thenAndNow = (name, shown) => [before, now].filter(Boolean).map((one) => (one.sources[name] && shown(one.sources[name])) || "–").join(" → ");
  $("why-sources").hidden = !names.length;
  showTable("why-sources", ["Source", "#It said", "#Calibrated", "#Weight", before && "#It moved the weather by"], names.map((name) => [
    name, thenAndNow(name, said), thenAndNow(name, (one) => number(one.calibrated)), thenAndNow(name, (one) => share(one.weight)),
    change && signed(change.sources[name]),
  ]), "");
}

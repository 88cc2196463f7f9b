"""Which column, or JSON key, holds which field, and in what unit and time zone."""

import re
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

from adapters.intake import wide
from adapters.intake.agencies import Known, find_layout
from adapters.intake.ambient import ambient
from adapters.intake.columns import Column, ColumnMap, Header, MappingError, NotDataError
from adapters.intake.config import InputConfig
from adapters.intake.evidence import EMPTY, RELATIVE, objection
from adapters.intake.names import Meaning, contract_field, key_meaning, meaning, plain_text
from adapters.intake.preamble import stated_zone
from adapters.intake.spans import Form
from adapters.intake.stamps import find_zone, looks_like_stamp, read_stamp
from adapters.intake.stated_units import UnitFinder
from adapters.intake.time_columns import TimeCheck
from adapters.intake.weather_columns import by_height
from adapters.intake.wire import CONVERTED, Kind
from streamer.config import seconds

_MEASURED = ("speed", "direction", "speed_std", "power", "pressure", "curtailed", "available", "temperature", "u", "v")
_MODELLED = ("speed", "direction", "u", "v", "lead")
# A source's wind is worth having without these, so they are taken only under the contract's names, and only if clear.
_BESIDE_WIND = ("height", "temperature", "power")
# An ambiguity among these costs little, so the field is left out with a warning.
_MINOR = ("speed_std", "pressure", "curtailed", "available", "temperature")
_POWER_LIKE = re.compile(r"power|leistung|puissance|potencia|energ|(?<![a-z])[km]wh?(?![a-z])")
_DIRECTION_LIKE = re.compile(r"vane|windfahne|girouette|wind.?dir|windrichtung")
_BESIDE_A_PART = re.compile(r"(?i)seq(uence)?|quality|status|version")
_BEAUFORT = re.compile("bft|beaufort")
_MOST_WEIGHED = 50
_BARE_LABEL = 5  # the rank of a column called only `name` or `id`


def map_columns(header: Header, kind: Kind, config: InputConfig, sites: Collection[str] = ()) -> ColumnMap:
    """`sites` are the configured sites, if any. Raises `MappingError` with every option that is still needed."""
    return _Mapper(header, kind, config, sites).run()


class _Mapper:
    def __init__(self, header: Header, kind: Kind, config: InputConfig, sites: Collection[str]) -> None:
        self.header, self.config, self.sites = header, config, sites
        self.nwp = kind == "nwp"
        self.fields = _MODELLED + _BESIDE_WIND if self.nwp else _MEASURED
        self.per_site = _MODELLED if self.nwp else _MEASURED
        mapping = config.nwp if self.nwp else config
        self.units = mapping.units.model_dump(exclude_none=True)
        self.lower = [plain_text(name[:300]) for name in header.names]
        self.layout = find_layout(self.lower)
        self.problems: list[str] = []
        self.doubts: list[str] = []
        self.wanted: dict[str, str | tuple[str, ...]] = mapping.columns.model_dump(exclude_none=True)
        if header.live:  # a message arrives when it arrives
            self.wanted.pop("arrived", None)
        self.chosen = {field: self._find(field, name) for field, name in self.wanted.items()}
        self.taken = {position for positions in self.chosen.values() for position in positions or ()}
        self.candidates: defaultdict[str, dict[int, Meaning]] = defaultdict(dict)
        self.known: dict[tuple[str, int], Known] = {}
        for position in range(len(header.names)):
            self._recognise(position)
        self.check = TimeCheck(header, config.date_order, self.problems, self.doubts)
        self.overruled: list[str] = []
        self.labels = sites

    def run(self) -> ColumnMap:
        stamps = {"issued": self._issued()} if self.nwp else {}
        if "issued" in self.lower and not self.nwp and not self.header.live and "time" not in self.wanted:
            raise MappingError("It has an `issued` column, so it is weather-model wind: pass it with --nwp.")
        time, form = self._timing()
        if time:
            stamps["time"] = time
        elif not (self.nwp and (self.candidates["lead"] or self.chosen.get("lead"))) and not self.problems:
            raise self._absent("the time", "time")
        self.taken |= {position for positions in stamps.values() for position in positions}
        zone, arrived_zone = self._zone(stamps), None
        if not self.nwp and not self.header.live and (arrived := self._exact("arrived")):
            stamps["arrived"] = arrived
            arrived_zone = stated_zone([self.header.names[position] for position in arrived], ()) or zone
        site = self._site()
        self.labels = self.sites if site is None else {*self.sites, *self.header.cells(site)}
        self._weigh_candidates()
        source = next(iter(self._exact("source")), None) if self.nwp else None
        levels = self._levels("time" in stamps)
        blocks = {None: {}} if levels else self._blocks(site is not None, "time" in stamps)
        values = {name: self._with_units(block) for name, block in blocks.items()}
        heights = {height: self._with_units(block) for height, block in levels.items()}
        if self.problems:
            raise MappingError("\n".join(dict.fromkeys(self.problems)))
        site = site if None in values else None
        numbered = len(time) > 1 and self.check.numbers_periods(time[-1])
        return ColumnMap(
            stamps, site, values, zone, form, self.doubts, source, heights, arrived_zone, numbered, (*self.overruled,)
        )

    def _weigh_candidates(self) -> None:
        """Drop the columns whose values speak against their names, where there is something better to read."""
        for field in ("speed", "direction", "power") if self.header.sample and not self.header.live else ():
            found = self.candidates[field]
            if self.chosen.get(field) is not None or len(found) > _MOST_WEIGHED:
                continue
            finder = UnitFinder(self.header, self.units, self.known, self.nwp, [])
            found = {p: one for p, one in found.items() if p not in self.taken}
            against = {p: objection(self.header, field, finder.columns({field: p})[field], self.config) for p in found}
            sound = [found[position].rank for position, reason in against.items() if not reason]
            has_parts = field == "speed" and all(self.candidates[part] for part in "uv")
            for position, reason in against.items():
                if reason == RELATIVE and self.header.names[position] == field:  # the contract's name is a promise
                    self.doubts.append(f"{field!r} {reason}; if it is one, leave it out with {self._option(field, '')}")
                    continue
                ahead = found[position].rank < min(sound, default=99)
                # A sensor may start late, and a run may lack a height, so emptiness only breaks a tie among sensors.
                if reason == EMPTY and (ahead or self.nwp):
                    continue
                if not (reason == RELATIVE or (reason and (sound or has_parts))):
                    continue
                if ahead or (reason == EMPTY and found[position].rank == min(sound)):
                    remedy = self._option(field, self.header.names[position])
                    if reason == RELATIVE:
                        remedy = self.header.option("units", field, "signed degrees", self.nwp)
                    listed = self.header.listed([position])
                    self.doubts.append(f"{listed} {reason}, so it is not read as the {field}; {remedy} reads it.")
                del self.candidates[field][position]
            self.overruled += [field] * bool(found and not self.candidates[field] and not has_parts)

    def _exact(self, field: str) -> tuple[int, ...]:
        """The columns that the user named for a field, or else the one that has the contract's name."""
        if (chosen := self.chosen.get(field)) is not None:
            return chosen
        found = [position for position in self._free() if contract_field(self.header.names[position]) == field]
        found = [position for position in found if self.header.names[position] == field] or found
        if len(found) > 1:
            choice = self._option(field, self.header.names[found[0]])
            self.doubts.append(f"The {field} could be {self.header.listed(found)}; choose one, as in {choice}")
        return tuple(found) if len(found) == 1 else ()

    def _beside_wind(self, *fields: str) -> dict[str, int]:
        return {field: found[0] for field in fields if self.nwp and (found := self._exact(field))}

    def _with_units(self, block: dict[str, int]) -> dict[str, Column]:
        finder = UnitFinder(self.header, self.units, self.known, self.nwp, self.problems, self.labels, self.doubts)
        spare = [f for f in _BESIDE_WIND if self.nwp and f in block and f not in self.wanted and _has_wind(block)]
        spare += [f for f in ("pressure", *["temperature"] * (not self.nwp)) if f in block and f not in self.wanted]
        columns = finder.columns({field: position for field, position in block.items() if field not in spare})
        for field in spare:
            finder.problems = []
            column = finder.columns({field: block[field]})
            self.doubts += finder.problems
            columns |= {} if finder.problems else column
        return columns

    def _levels(self, has_time: bool) -> dict[float, dict[str, int]]:
        """The columns of each height, where a source's wind has several and the user has chosen none."""
        if not self.nwp or self.wanted.keys() & {"speed", "direction", "u", "v", "height"}:
            return {}
        free = self._free()
        if any(site in self.sites for site in wide.recognise(self.header, free, _MODELLED, self.sites)[0]):
            return {}
        levels = by_height(self.header, free, self.sites)
        # Of one speed beside components, the speed is read by itself.
        if not levels or len(self.candidates["speed"]) == 1:
            return {}
        if self.chosen.get("temperature") is not None:
            levels = {
                height: {f: p for f, p in level.items() if f != "temperature"} for height, level in levels.items()
            }
        levels = {height: block for height, level in levels.items() if (block := _one_wind(level))}
        levels[min(levels)] = self._beside_wind("temperature", "power") | levels[min(levels)]
        lead = None if has_time else self._pick("lead")
        return levels if lead is None else {height: level | {"lead": lead} for height, level in levels.items()}

    def _find(self, field: str, name: str | tuple[str, ...]) -> tuple[int, ...] | None:
        """The columns that the user named: none to leave the field out, and None to leave it to recognition."""
        if not name:
            return ()
        if wide.SITE_MARK in name and field in self.fields:
            return None
        several = name.split("+") if isinstance(name, str) and field in ("time", "issued", "arrived") else [name]
        for parts in ([name], several) if isinstance(name, str) else (name,):
            positions = [self._position(str(part)) for part in parts]
            if None not in positions:
                return tuple(position for position in positions if position is not None)
        # Input under the contract's own name stays readable, and a message may leave out any of its values.
        if field not in self.lower and not (self.header.live and field in (*self.fields, "source")):
            raise self._absent(f"the name {name!r}, given for {field}", field)
        self.doubts.append(f"No column has the name {name!r}, so the column {field!r} is read as it stands.")
        self.units.pop(field, None)  # it was that of the named column
        return None if field in self.lower else ()

    def _position(self, name: str) -> int | None:
        if name in self.header.names:
            return self.header.names.index(name)
        return self.lower.index(plain_text(name)) if plain_text(name) in self.lower else None

    def _recognise(self, position: int) -> None:
        name, lower = self.header.names[position], self.lower[position]
        known = [known for listed, known in self.layout.columns if listed == lower]
        self.known |= {(one.field, position): one for one in known}
        found = [Meaning(one.field, 1) for one in known]
        if not known and (guess := meaning(name, self.header.below(position))):
            # On a topic the contract's name always wins. In a file, `Speed` beside `Wind speed` may be the rotor's.
            certain = lower == guess.field and (self.header.live or lower not in ("speed", "power"))
            found = [guess._replace(rank=0) if certain else guess]
        elif not known and self.header.nested and (guess := key_meaning(name)):
            found = [guess]
        elif not known and not self.nwp and (air := ambient(name)):
            found = [Meaning("temperature", 0 if self.header.live and lower == "temperature" else 2 - air.stated)]
        if position not in self.taken:
            for one in found:
                self.candidates[one.field][position] = one

    def _pick(self, field: str, option: str | None = None) -> int | None:
        if (chosen := self.chosen.get(field)) is not None:
            return chosen[0] if chosen else None
        found = self.candidates[field]
        least = min((one.rank for one in found.values()), default=0)
        best = [position for position, one in found.items() if one.rank == least]
        if len(best) > 1:
            choice = self._option(option or field, self.header.names[best[0]])
            sentence = f"The {option or field} could be {self.header.listed(best)}; choose one, as in {choice}"
            (self.doubts if field in _MINOR else self.problems).append(sentence)
        elif field in ("speed", "power") and len(found) > 1:
            others = [position for position in found if position not in best]
            self.doubts.append(
                f"The {field} is read from {self.header.listed(best)}, not {self.header.listed(others, 3)}; "
                f"{self._option(field, 'NAME')} chooses another."
            )
        return best[0] if best and (len(best) == 1 or field not in _MINOR) else None

    def _issued(self) -> tuple[int, ...]:
        position = self._pick("issued")
        if position is None:
            hint = (
                "" if self.header.live else "\nIf it is one run, say when that came, as in --nwp PATH@2026-06-01T06:00Z"
            )
            raise self._absent("the time at which a run was issued", "issued", hint)
        self.taken.add(position)
        return self.chosen.get("issued") or (position,)

    def _timing(self) -> tuple[tuple[int, ...], Form]:
        """The time's columns, and how they make a time."""
        time = self.chosen.get("time") or self._time()
        free = [position for position in self._free() if position not in time]
        if time and not self.header.live and not self.problems:
            if not self.chosen.get("time") and not self.nwp:
                time = self.check.confirmed(time, self._other_times(), free)
            if len(time) == 1 and (start := self.check.start(time[0], free)) is not None:
                return (start, *time), Form(interval=True)
            if not self.chosen.get("time") and (period := self.check.period(time, free)) is not None:
                time += (period,)
        if self.config.period and len(time) in (2, 4) and not self.nwp:
            return time, Form(period=seconds(self.config.period))
        return time, Form(self._packed_clock(time))

    def _other_times(self) -> list[tuple[int, ...]]:
        dates, clocks = list(self.candidates["date"]), list(self.candidates["clock"])
        pairs = [(*dates, *clocks)] if len(dates) == len(clocks) == 1 else []
        return [*pairs, *((position,) for position in dict.fromkeys([*self.candidates["time"], *clocks, *dates]))]

    def _prefer_inner_time(self) -> None:
        """A database's change has the row in `after`, and outside it the time at which it was captured."""
        values = [
            p for field in ("speed", "power", "direction") for p in self.chosen.get(field) or self.candidates[field]
        ]
        homes = {self.header.names[position].rpartition(".")[0] for position in values}
        if not self.header.nested or homes not in ({"after"}, {"payload.after"}):
            return
        inner = {
            part: {
                p: one for p, one in self.candidates[part].items() if self.header.names[p].rpartition(".")[0] in homes
            }
            for part in ("time", "clock")
        }
        if inner["time"] or (inner["clock"] and not self.candidates["date"]):
            self.candidates.update(inner)

    def _time(self) -> tuple[int, ...]:
        if self.layout.time:
            start = self.lower.index(self.layout.time[0])
            return tuple(p for p, name in enumerate(self.layout.time, start) if self.lower[p : p + 1] == [name])
        self._prefer_inner_time()
        has = {part for part, found in self.candidates.items() if found}
        if "time" in has or ("clock" in has and not has & {"date", "day"}):
            for position, one in self.candidates["clock"].items() if "date" not in has else ():
                self.candidates["time"][position] = one._replace(rank=0) if self.lower[position] == "time" else one
            parts = ["time"]
        elif "date" in has or {"year", "month", "day"} <= has:
            parts = ["date"] if "date" in has else ["year", "month", "day"]
            parts += ["clock"] if "clock" in has else [part for part in ("hour", "minute") if {"hour", part} <= has]
        else:
            parts = ["clock"] * ("clock" in has)
        if parts and (parts[-1] != "day" or any(map(self.check.numbers_periods, self._free()))):
            return tuple(picked for part in parts if (picked := self._pick(part, "time")) is not None)
        # A column with no telling name, such as a data frame's index, is the time if it alone holds dates.
        dated = [p for p in self._free() if (cells := self.header.cells(p)[:5]) and all(map(looks_like_stamp, cells))]
        dated = [p for p in dated if contract_field(self.header.names[p]) != "arrived"] or dated
        return tuple(dated) if len(dated) == 1 and not self.nwp else ()

    def _site(self) -> int | None:
        found = self.candidates["site"]
        for position, one in list(found.items()):
            cells = self.header.cells(position)
            counts_rows = len(cells) > 3 and len(set(cells)) == len(cells)
            if one.rank > 0 and any(cell in self.sites for cell in cells):
                found[position] = one._replace(rank=0)
            elif one.rank >= _BARE_LABEL and (counts_rows or self.config.site):
                del found[position]
        return self._pick("site")

    def _blocks(self, has_site: bool, has_time: bool) -> dict[str | None, dict[str, int]]:
        patterns = {f: str(name) for f, name in self.wanted.items() if wide.SITE_MARK in name and f in self.fields}
        plain = any(
            self.chosen.get(field) or any(one.rank <= 1 for one in self.candidates[field].values())
            for field in ("speed", "power")
        )
        if not (patterns and has_site and plain):
            blocks: wide.Blocks = {}
            if patterns:
                blocks = self._patterned(patterns)
            elif not plain and not (has_site and self.header.live):
                blocks, certain = wide.recognise(self.header, self._free(), self.per_site, self.sites)
                if self.nwp and not blocks and not self._offers_wind():
                    blocks, certain = wide.recognise(self.header, self._free(), ("power",), self.sites)
                blocks = blocks if certain else {}
            if blocks:
                # A column of no site, such as the one vane of a farm, serves them all.
                shared = {field: chosen[0] for field in self.fields if (chosen := self.chosen.get(field))}
                shared |= self._beside_wind("height")
                if not self.nwp and (air := self._pick("temperature")) is not None:
                    shared["temperature"] = air
                if not has_time and (lead := self._pick("lead")) is not None:
                    shared["lead"] = lead
                left_out = {field for field, chosen in self.chosen.items() if chosen == ()}
                return {
                    site: _one_wind({field: p for field, p in (shared | block).items() if field not in left_out})
                    for site, block in blocks.items()
                }
        return {None: self._long(has_time)}

    def _patterned(self, patterns: dict[str, str]) -> wide.Blocks:
        blocks: wide.Blocks = defaultdict(dict)
        # The most specific first, so that `{site}` does not take what `{site}_dir` means.
        for field, pattern in sorted(patterns.items(), key=lambda item: -len(item[1])):
            found = wide.by_pattern(self.header, pattern, self._free())
            if not found and not self.header.live:
                raise self._absent(f"a name that fits {pattern!r}", field)
            self.taken |= set(found.values())
            for site, position in found.items():
                blocks[site][field] = position
        for site, block in wide.recognise(self.header, self._free(), self.per_site, blocks)[0].items():
            if site in blocks:
                blocks[site] = block | blocks[site]
        return {site: block for site, block in blocks.items() if site in self.sites} or blocks

    def _long(self, has_time: bool) -> dict[str, int]:
        has_speed = self.chosen.get("speed") or (self.candidates["speed"] and self.chosen.get("speed") is None)
        has_parts = all(self.chosen.get(part) or self.candidates[part] for part in "uv")
        use_parts = has_parts and (not has_speed or self.chosen.get("u"))
        skipped = {*(("speed", "direction") if use_parts else "uv"), *(["lead"] * has_time)}
        block: dict[str, int] = {}
        for field in self.per_site:
            if field == "speed_std":
                self._pair_spread(block.get("speed"))
            if field not in skipped and (position := self._pick(field)) is not None:
                block[field] = position
        block |= self._beside_wind(*_BESIDE_WIND)
        if self.nwp and not _has_wind(block) and "power" not in block and (power := self._pick("power")) is not None:
            block["power"] = power
        # Beside keys that are not known, a temperature alone more likely means that the wind was not recognised.
        enough = {"speed", "u", "power"} | (
            {"temperature"} if self.nwp and self._holds_only_temperature(block) else set()
        )
        if not block.keys() & enough and not self._is_part(block):
            raise self._absent("wind speed or power", "speed", self._unit_hint() or self._wide_hint())
        if self.problems and (hint := self._wide_hint(named_only=True)):
            self.problems.append(hint.strip())
        elif not self.header.live and not self.wanted:
            self._note_unread(block)
        return block

    def _is_part(self, block: dict[str, int]) -> bool:
        """Whether a message without speed and power is one part of a sample, and not one whose speed is unknown."""
        if self.nwp or not self.header.live or not block:
            return False
        names = self.header.names
        homes = {names[position].rpartition(".")[0] for position in block.values()}
        others = [names[p] for p in self._free() if p not in block.values() and p not in self.header.texts]
        beside = [name for name in others if name.rpartition(".")[0] in homes]
        return all(key_meaning(name) or _BESIDE_A_PART.fullmatch(name.rpartition(".")[2]) for name in beside)

    def _offers_wind(self) -> bool:
        return any(self.candidates[field] or self.chosen.get(field) for field in ("speed", "u"))

    def _holds_only_temperature(self, block: dict[str, int]) -> bool:
        others = [p for p in self._free() if p not in block.values() and p not in self.candidates["site"]]
        return "temperature" in self.wanted or all(self.lower[p] in ("source", CONVERTED) for p in others)

    def _note_unread(self, block: dict[str, int]) -> None:
        """Point out unused columns that the user would miss."""
        unused = [position for position in self._free() if position not in block.values()]
        powers = [position for position in unused if _POWER_LIKE.search(self.lower[position])]
        vanes = [position for position in unused if _DIRECTION_LIKE.search(self.lower[position])]
        forces = [position for position in unused if _BEAUFORT.search(self.lower[position])]
        if vanes and not block.keys() & {"direction", "u"} and "direction" not in self.overruled:
            choice = self._option("direction", self.header.names[vanes[0]])
            self.doubts.append(
                f"No direction is read. If {self.header.listed(vanes, 3)} is one from north, set {choice}"
            )
        if forces and not _has_wind(block):
            self.doubts.append(f"No speed is read: {self.header.listed(forces, 3)} is in Beaufort; convert it to m/s.")
        if not self.candidates["site"] and wide.recognise(self.header, unused, self.per_site, self.sites)[1]:
            self.doubts.append(f"Some columns look like those of single sites. {self._wide_hint().strip()}")
        elif powers and "power" not in block and not self.nwp:
            choice = self._option("power", self.header.names[powers[0]])
            self.doubts.append(f"No power is read. If it is in {self.header.listed(powers, 3)}, set {choice}")

    def _pair_spread(self, speed: int | None) -> None:
        """Keep the standard deviations that belong to the chosen anemometer."""
        own = None if speed is None else meaning(self.header.names[speed], self.header.below(speed))
        details = own.details if own else ()
        for position, one in list(self.candidates["speed_std"].items()):
            # A bare "SD" belongs to the column before it.
            of_speed = position - 1 == speed or re.search("sp|ws|vel|geschw|vit|snel|hast|ff", self.lower[position])
            if one.rank > 0 and not (of_speed and one.details == details):
                del self.candidates["speed_std"][position]

    def _zone(self, stamps: dict[str, tuple[int, ...]]) -> str | None:
        parts = [position for positions in stamps.values() for position in positions]
        texts = [f"{self.header.names[position][:200]} {self.header.below(position)}" for position in parts]
        # What the input says of itself comes first, as an offset in a stamp does.
        own = stated_zone(texts, self.header.preamble) or self.layout.zone
        given = (self.nwp and self.config.nwp.timezone) or self.config.timezone
        # One `timezone` serves measurements and runs, which are usually in UTC.
        if own and given and not (self.nwp and not self.config.nwp.timezone) and _contradicts(own, given):
            cells = self.header.cells(parts[0])[:1] if parts else []
            if not any(isinstance(read_stamp(cell, None, "dmy"), int) for cell in cells) or len(parts) > 1:
                self.doubts.append(f"The input says that its times are in {own}, so they are not read in {given}.")
        return own or given

    def _packed_clock(self, time: tuple[int, ...]) -> bool:
        if len(time) not in (2, 4):
            return False
        cells = self.header.cells(time[-1])
        return self.lower[time[-1]] == "hhmm" or sum(cell.isdigit() and len(cell) == 3 for cell in cells) > 1

    def _free(self) -> list[int]:
        return [position for position in range(len(self.lower)) if position not in self.taken]

    def _option(self, field: str, name: str) -> str:
        return self.header.option("columns", field, name, self.nwp)

    def _unit_hint(self) -> str:
        """Why a column that looks like the speed or the power was passed over."""
        for position in self._free()[:_MOST_WEIGHED]:
            text = f"{self.lower[position]} {self.header.below(position)[:60].lower()}"
            if _BEAUFORT.search(text):
                return (
                    f"\n{self.header.listed([position])} is in Beaufort (Bft), which is too coarse; convert it to m/s."
                )
            if re.search(r"(?<![a-z])[kmg]?wh(?![a-z])", text):
                option = self._option("power", self.header.names[position])
                return f"\n{self.header.listed([position])} is an energy. If it is that of each interval, set {option}"
        return ""

    def _wide_hint(self, named_only: bool = False) -> str:
        blocks = wide.recognise(self.header, self._free(), self.per_site, self.sites)[0]
        if len(blocks) > 1:
            site, block = next(iter(blocks.items()))
            field, position = next(iter(block.items()))
            option = self._option(field, wide.pattern_of(self.header.names[position], site))
        elif named_only or self.candidates["site"]:
            return ""
        else:
            option = f"{self._option('speed', wide.SITE_MARK)} or {self._option('power', wide.SITE_MARK)}"
        return f"\nIf each of those columns is a site, set {option}"

    def _absent(self, what: str, field: str, hint: str = "") -> MappingError:
        noun = "key" if self.header.live else "column"
        found = self.header.listed(range(len(self.lower)), 25) or "none"
        verb = "has" if "name" in what else "is known to hold"
        return NotDataError(
            f"No {noun} {verb} {what}. The {noun}s are {found}. Name it with {self._option(field, 'NAME')}{hint}"
        )


def _contradicts(zone: str, other: str) -> bool:
    seasons = datetime(2024, 1, 15), datetime(2024, 7, 15)
    return any(find_zone(zone).utcoffset(day) != find_zone(other).utcoffset(day) for day in seasons)


def _has_wind(block: dict[str, int]) -> bool:
    return "speed" in block or "u" in block


def _one_wind(block: dict[str, int]) -> dict[str, int]:
    """Speed and direction where there is a speed, and otherwise both components or neither."""
    dropped = ("u", "v") if "speed" in block or not {"u", "v"} <= block.keys() else ("direction",)
    fields = (*_MEASURED, "lead", "height")
    return {field: block[field] for field in fields if field in block and field not in dropped}

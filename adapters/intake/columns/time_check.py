"""Checks the column that was taken for the time against the others that hold times."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from adapters.intake.columns.evidence import dispute, read_clock
from adapters.intake.columns.header import Header
from adapters.intake.columns.names import contract_field, meaning, plain_text
from adapters.intake.values.stamps import DateOrder, is_count, looks_like_stamp
from streamer.times import DAY, format_duration

_PERIOD = re.compile(
    r"((settlement|trading|delivery|market)[ _]?)?(periode?|periodo|ptu|isp|interval)([ _]?(id|no|nr|number))?|sp"
)
_START = re.compile(r"von|from|start|begin|debut|desde|inicio")
_END = re.compile(r"bis|to|ende?|fin|hasta|until")
_MOST_RIVALS = 12


@dataclass
class TimeCheck:
    header: Header
    order: DateOrder | None
    problems: list[str]
    doubts: list[str]

    def confirmed(
        self, time: tuple[int, ...], named: Sequence[tuple[int, ...]], free: Sequence[int]
    ) -> tuple[int, ...]:
        """`named` are the other columns whose names suggest the time. Of the `free` ones only the values can."""
        header = self.header
        dated = [(p,) for p in free if self._holds_times(p) and (p,) not in named and p not in time]
        rivals = [*(one for one in named if not set(one) & set(time)), *dated][:_MOST_RIVALS]
        own = read_clock(header, time, self.order) if rivals else []
        for rival in rivals if own else ():
            clocks = read_clock(header, rival, self.order)
            if not (found := dispute(own, clocks)) or (found.kind == "far" and rival in dated):
                continue
            days = found.seconds // DAY
            apart = f"{days:,} days" if days > 1 else format_duration(found.seconds)
            differ = f"The times in {header.listed(time)} and {header.listed(rival)} differ by {apart}"
            if found.kind == "epoch" and rival in named:
                self.doubts.append(f"{differ}, so the written date is read; {self._option(time)} chooses the count.")
                return rival
            certain = [header.names[position] for position in time] == ["time"]
            if certain or (found.kind == "far" and clocks[0].counted and not own[0].counted):
                self.doubts.append(f"{differ}. The first is read; {self._option(rival)} chooses the second.")
            else:
                self.problems.append(f"{differ}; choose {self._option(rival)} or {self._option(time)}")
        return time

    def period(self, time: tuple[int, ...], free: Sequence[int]) -> int | None:
        """The column that numbers the periods of a day, beside a date that has no time of day."""
        if len(time) not in (1, 3) or any(
            re.search(r"[1-9]\d?:|:0?[1-9]", cell) for cell in self.header.cells(time[0])
        ):
            return None
        found = [p for p in free if self.numbers_periods(p)]
        counted = len(time) == 1 and any(map(is_count, self.header.cells(time[0])[:1]))
        days = [tuple(row[position] for position in time) for row in self.header.sample]
        return found[0] if len(found) == 1 and not counted and len(set(days)) < len(days) else None

    def numbers_periods(self, position: int) -> bool:
        cells = [cell.removesuffix(".0") for cell in self.header.cells(position)]
        whole = len(set(cells)) > 1 and sum(cell.isdigit() and len(cell) <= 3 for cell in cells) > 0.8 * len(cells)
        name = plain_text(self.header.names[position][:60])
        # `SP` is also a speed, but a speed does not count up from 1.
        return whole and bool(_PERIOD.fullmatch(name)) and (name != "sp" or sorted(set(cells[:2])) == ["1", "2"])

    def start(self, end: int, free: Sequence[int]) -> int | None:
        """The column in which the intervals begin, if `end` is the one in which they end."""
        header = self.header
        name = plain_text(header.names[end][:120])
        rests = {name[: word.start()] + name[word.end() :] for word in _END.finditer(name)}
        for position in free if rests else ():
            other = plain_text(header.names[position][:120])
            if any(other[: word.start()] + other[word.end() :] in rests for word in _START.finditer(other)):
                cells = [cell for p in (position, end) for cell in header.cells(p)[:3]]
                return position if cells and all(":" in cell and looks_like_stamp(cell) for cell in cells) else None
        return None

    def _holds_times(self, position: int) -> bool:
        cell = next((text for row in self.header.sample[:5] if (text := row[position].strip())), "")
        if not (len(cell) >= 10 and (cell.isdigit() or (":" in cell and looks_like_stamp(cell)))):
            return False
        name = self.header.names[position]
        return contract_field(name) is None and meaning(name) is None

    def _option(self, positions: Collection[int]) -> str:
        return self.header.option("columns", "time", "+".join(self.header.names[p] for p in positions))

"""Why a forecast is what it is, and what has moved since the one before."""

from typing import Any, NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER, POWER_BAND, SPEED, SPEED_BAND
from streamer.forecast.issuer import Issued
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, MisfitError, Relabelling, State, Stateful
from streamer.times import format_time

PARTS = ("weather", "measurements", "stops", "restrictions")


class Account(NamedTuple):
    """One issue's way from the sources to the meter. Arrays are by row or site, and then by lead."""

    moment: int
    time: int
    measured_until: int | None
    units: np.ndarray
    shares: np.ndarray
    level: np.ndarray
    sources: dict[str, dict[str, np.ndarray]]
    """Each as `given`, at the published leads, and as `calibrated` and its `weight`, at all leads. All are by band."""
    weather: np.ndarray | None
    possible: np.ndarray
    unrestricted: np.ndarray | None
    delivered: np.ndarray | None

    @classmethod
    def of(
        cls, issued: Issued, moment: int, given: dict[str, np.ndarray], units: np.ndarray, shares: np.ndarray
    ) -> "Account":
        """It only refers to the issue's arrays, since few accounts are ever asked for."""
        weather = issued.weather
        sources = {
            name: {"given": given[name], "calibrated": source.mean, "weight": source.weight}
            for name, source in (weather.sources.items() if weather else ())
        }
        return cls(
            moment=moment,
            time=issued.time,
            measured_until=issued.measured_until,
            units=units,
            shares=shares,
            level=issued.level,
            sources=sources,
            weather=weather and weather.alone.mean,
            possible=issued.forecast.mean,
            unrestricted=issued.unrestricted and issued.unrestricted.mean,
            delivered=issued.delivered and issued.delivered.mean,
        )

    def forecast(self, row: int, channel: int) -> np.ndarray:
        """By lead, in m/s or as a share of capacity."""
        own = self.possible[row, :, channel] if self.delivered is None or channel != POWER else self.delivered[row]
        return np.asarray(own)


class Accounts(Stateful):
    """Of the last two forecasts. A reissue's is not stored, as it must leave the state alone."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.issues: list[Account] = []
        self.latest: list[Account] = []
        """With the reissues."""

    def note(self, account: Account, is_reissue: bool) -> None:
        self.latest = [*self.latest[-1:], account]
        if not is_reissue:
            self.issues = [*self.issues[-1:], account]

    def explain(self, site: str | None, time: int | None) -> dict[str, Any]:
        """Without a time, it takes the one whose forecast has moved most."""
        if site is not None and site not in self.layout.row_of:
            raise ValueError(f"Site {site!r} is not in this group.")
        if not self.latest:
            raise ValueError("There is no forecast to explain yet.")
        row, (*earlier, account) = -1 if site is None else self.layout.row_of[site], self.latest
        channel = POWER if site is None or np.isfinite(account.possible[row, :, POWER]).any() else SPEED
        times = self._times(account)
        if time is None:
            forecasts = [self._read(one, one.forecast(row, channel), times) for one in self.latest]
            time = times.item(np.nan_to_num(np.abs(forecasts[-1] - forecasts[0])).argmax())
        if (now := self._at(account, row, channel, time)) is None:
            first, last = map(format_time, times[[0, -1]].tolist())
            raise ValueError(f"The latest forecast, for {first} to {last}, has no value for {format_time(time)}.")
        before = self._at(earlier[0], row, channel, time) if earlier else None
        about = {"site": site, "time": format_time(time), "quantity": CHANNELS[channel]}
        return about | now | {"before": before, "change": before and _change(before, now)}

    def _read(self, account: Account, by_lead: np.ndarray, times: Any) -> Any:
        """Between two published leads, values lie on a straight line, as in a schedule. Beyond them they are NaN."""
        published = by_lead if len(by_lead) == len(self.layout.published) else by_lead[self.layout.published]
        return np.interp(times, self._times(account), published, left=np.nan, right=np.nan)

    def _times(self, account: Account) -> np.ndarray:
        return account.time + self.layout.all_leads[self.layout.published] * self.layout.step

    def _at(self, account: Account, row: int, channel: int, time: int) -> dict[str, Any] | None:
        unit, band = (account.units[row], POWER_BAND) if channel == POWER else (1, SPEED_BAND)

        def read(by_lead: np.ndarray) -> float:
            return float(self._read(account, by_lead, time))

        def of_row(by_site: np.ndarray) -> float:
            counted = account.shares > 0
            return read(by_site[row] if row >= 0 else account.shares[counted] @ by_site[counted])

        possible = unit * read(account.possible[row, :, channel])
        if np.isnan(possible):
            return None
        weather = np.nan if account.weather is None else unit * read(account.weather[row, :, channel])
        unrestricted, delivered = (
            possible if mean is None or channel != POWER else unit * read(mean[row])
            for mean in (account.unrestricted, account.delivered)
        )
        parts = weather, possible - np.nan_to_num(weather), unrestricted - possible, delivered - unrestricted
        return {
            "issued": format_time(account.moment),
            "forecast": _shown(delivered),
            "parts": dict(zip(PARTS, map(_shown, parts), strict=True)),
            "sources": {
                name: {
                    "speed": _shown(of_row(source["given"][..., SPEED_BAND])),
                    "power": _shown(account.units[row] * of_row(source["given"][..., POWER_BAND])),
                    "calibrated": _shown(unit * of_row(source["calibrated"][..., band])),
                    "weight": _shown(of_row(source["weight"][..., band])),
                }
                for name, source in account.sources.items()
            },
            "measured_until": None if account.measured_until is None else format_time(account.measured_until),
            "last_measured": _shown(unit * account.level[row, channel]),
        }

    def export_state(self) -> State:
        return {"issues": [account._asdict() for account in self.issues]}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if not any(map(relabelling.changed, ("row", "any_lead", "published"))):
            self.issues = self.latest = [self._fitting(Account(**account)) for account in state["issues"]]

    def _fitting(self, account: Account) -> Account:
        sites, leads, published = len(self.layout.sites), len(self.layout.all_leads), len(self.layout.published)
        expected = [
            (account.units, (sites + 1,)),
            (account.shares, (sites,)),
            (account.level, (sites + 1, len(CHANNELS))),
            *((mean, (sites + 1, leads, len(CHANNELS))) for mean in (account.weather, account.possible)),
            *((mean, (sites + 1, leads)) for mean in (account.unrestricted, account.delivered)),
        ]
        for source in account.sources.values():
            expected.append((source["given"], (sites, published, len(BANDS))))
            expected += [(source[part], (sites, leads, len(BANDS))) for part in ("calibrated", "weight")]
        for array, shape in expected:
            if array is not None and array.shape != shape:
                raise MisfitError(f"a shape is {array.shape} and not {shape}")
        return account


def _change(before: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """A part that one of the two lacks counts as nothing there."""
    return {
        "forecast": _shown(now["forecast"] - before["forecast"]),
        "parts": {part: _shown((now["parts"][part] or 0) - (before["parts"][part] or 0)) for part in PARTS},
        "sources": _moved_by_source(before["sources"], now["sources"]),
    }


def _moved_by_source(before: dict[str, Any], now: dict[str, Any]) -> dict[str, float | None]:
    """A source moves the blend by saying something else, and by gaining weight while it differs from the rest."""
    names = sorted(before | now)
    # [issue, source], and NaN where an issue did not have the source.
    weight, said = (
        np.array([[issue.get(name, {}).get(field) for name in names] for issue in (before, now)], dtype=float)
        for field in ("weight", "calibrated")
    )
    weight, said = np.nan_to_num(weight), np.nan_to_num(np.where(np.isnan(said), said[::-1], said))
    usual = (weight * said).sum() / 2 if weight.any(axis=1).all() else 0
    moved = weight.mean(axis=0) * (said[1] - said[0]) + (weight[1] - weight[0]) * (said.mean(axis=0) - usual)
    return dict(zip(names, map(_shown, moved), strict=True))


def _shown(value: float) -> float | None:
    return round(float(value), 3) + 0.0 if np.isfinite(value) else None

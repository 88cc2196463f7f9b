"""The forecast from weather alone. It needs no recent measurement, and learns whenever steps close."""

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER, POWER_BAND, SPEED, SPEED_BAND, where_known
from streamer.inputs.history import BATCH_STEPS, NEAR, SIGNAL, History
from streamer.layout import Layout
from streamer.records import Refusal, WeatherWind, weather_fault
from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful, StatefulDict
from streamer.times import DAY, HOUR, MINUTE
from streamer.weather.cases import Cases, Lesson, around_steps
from streamer.weather.climate import Climate
from streamer.weather.consensus import Consensus
from streamer.weather.finish import Finish
from streamer.weather.holding import fade_out, hold_on
from streamer.weather.leads import PAST_LEADS, Leads
from streamer.weather.outlook import Expectation, Opinion, SourceForecast, WeatherOutlook
from streamer.weather.plant import Plant
from streamer.weather.pooled import PooledNetwork
from streamer.weather.source import Reading, Source
from streamer.weather.weights import TrackRecord

MAX_SOURCES = 16
# At that limit, a source that has been silent for this long gives way to a new one.
RETIRED_AFTER = 30 * DAY
# Runs that wait for late measurements are thinned to this size at an issue, and to twice as much at any time.
WAITING_BYTES = 64_000_000
# In capacities. A source may be biased, but this is another unit or a code.
ABSURD_POWER = 3
# Weather models know nothing finer, so shorter steps teach only this often.
LESSON_EVERY = 30 * MINUTE
# A suspect source matters to a site at which it would have this much weight.
COUNTS = 0.1


class WeatherForecaster(Stateful):
    stored = {
        **dict.fromkeys(("sources", "record", "consensus", "finish", "climate"), ""),
        "last_stop": "site",
        **dict.fromkeys(("now", "learned_until", "in_use", "retired", "resets", "reset_at"), ""),
    }

    def __init__(self, layout: Layout) -> None:
        self.layout, self.leads, self.around = layout, Leads(layout), around_steps(layout)
        self.sources: StatefulDict[Source] = StatefulDict()
        """In name order, so that the order in which they came changes nothing."""
        self.record, self.consensus = TrackRecord(0, len(layout.sites), len(self.leads.knots)), Consensus(0)
        self.finish, self.climate = Finish(layout, self.leads), Climate(layout)
        self.last_stop = np.full((len(layout.sites), 2), NEVER)
        """The first and the last step of each site's latest standstill in wind."""
        self.now = self.learned_until = NEVER
        """The time of the latest step or issue, and the index of the last step that has taught."""
        self.in_use = False
        """Whether a run has ever been known at a step."""
        self.retired = 0
        self.resets: dict[str, int] = {}
        self.reset_at: dict[str, int] = {}
        """By source, the last of the operator's resets that was carried out."""
        self._carried_leads = Leads(layout, BATCH_STEPS - 1)
        self._last: dict[Leads, tuple[object, WeatherOutlook | None]] = {}
        """What was last asked for at those leads, and the answer. Emptied whenever anything is learned."""

    def add(self, wind: WeatherWind) -> Refusal | None:
        if abs(wind.power) > ABSURD_POWER * self.layout.capacity[self.layout.row_of[wind.site]]:
            return Refusal("out_of_range", f"A source's power of {wind.power:g} is far beyond the site's capacity.")
        if refusal := weather_fault(wind) or (wind.source not in self.sources and self._admit(wind)):
            return refusal
        archive = self.sources[wind.source].archive
        if archive.bytes > WAITING_BYTES / MAX_SOURCES and not self._thin(2 * WAITING_BYTES, wind.issued):
            return Refusal("too_far_ahead", f"{self._bytes() / 1e6:.0f} MB of runs already wait for their steps.")
        return archive.add(wind)

    def is_expected(self, time: int) -> bool:
        """Whether any run has been known by this time."""
        if not self.sources:
            return self.in_use
        self._pack()
        return self.in_use or any(source.archive.newest_by(time) != NEVER for source in self.sources.values())

    def learn(self, index: int, elapsed: int, history: History, plant: Plant, stopped: np.ndarray) -> None:
        """Each step teaches with the runs that were known at each knot's lead before it, once its ramps are known.

        The power of a site that is `stopped` says nothing about the weather.
        """
        self._advance(index * self.layout.step)
        if any(stopped.tolist()):
            self.last_stop[stopped & (self.last_stop[:, 1] < index - elapsed), 0] = index
            self.last_stop[stopped, 1] = index
        self.in_use = self.is_expected(index * self.layout.step)
        if elapsed == 1 and self._steps_since_lesson(index):
            return
        self._last.clear()
        step, stride = self.layout.step, self.layout.steps(LESSON_EVERY)
        indices = history.recent.held(self.learned_until, index - history.rules.window)
        self.learned_until = index - history.rules.window
        indices = indices[indices % stride == 0]
        if len(indices):
            outcomes = history.recent.take(indices).swapaxes(0, 1).copy()
            outcomes[..., NEAR:] = np.nan  # not yet settled
            stood = (self.last_stop[:, :1] <= indices) & (indices <= self.last_stop[:, 1:])
            outcomes[:-1, :, POWER : SIGNAL + 1][stood] = np.nan
            self._teach(Lesson(indices * step, outcomes, stride * step, plant.units, plant.has), plant)
            self.climate.learn(indices * step, outcomes, stride * step)
        for source in self.sources.values():
            moment, time = self.learned_until - self.leads.knots[-1], self.learned_until + self.around[0]
            source.forget(int(moment) * step, int(time) * step)

    def outlook(self, time: int, plant: Plant) -> WeatherOutlook | None:
        """From the runs known at `time`. None if they reach no lead."""
        if not self.sources:
            return None
        self._pack()
        return self._recall(time, self.leads, plant)

    def carried_outlook(self, time: int, plant: Plant) -> WeatherOutlook | None:
        """For a step that no issue follows: the near leads of the outlook at the last lesson or run, moved along.

        It has the same runs and calibration as `outlook`, but the weights and bands of leads that are a little longer.
        """
        if not self.sources:
            return None
        self._pack()
        step, newest = self.layout.step, max(source.archive.newest_by(time) for source in self.sources.values())
        steps = min(self._steps_since_lesson(time // step), (time - newest) // step)
        outlook = self._recall(time - steps * step, self._carried_leads, plant)
        return outlook and outlook.carried(steps, self._carried_leads.places[steps])

    def _steps_since_lesson(self, index: int) -> int:
        return (index + self.layout.phase + BATCH_STEPS // 4) % BATCH_STEPS

    def _recall(self, time: int, leads: Leads, plant: Plant) -> WeatherOutlook | None:
        revisions = [(name, source.archive.revision) for name, source in self.sources.items()]
        asked = time, revisions, [part.tobytes() for part in plant]
        if leads not in self._last or self._last[leads][0] != asked:
            self._last[leads] = asked, self._outlook(time, leads, plant)
        return self._last[leads][1]

    def _outlook(self, time: int, leads: Leads, plant: Plant) -> WeatherOutlook | None:
        cases = {
            name: ahead for name, one in self.sources.items() if (ahead := one.ahead(time, leads.read, plant.units))
        }
        if not cases:
            return None
        from_knots, past = leads.from_knots, len(PAST_LEADS)
        present = [position for position, name in enumerate(self.sources) if name in cases]
        usual = self.climate.expect(time + leads.read * self.layout.step)
        opinions, reached = [], np.zeros(usual.covered.shape, dtype=bool)
        for name, ahead in cases.items():
            held, hours_over = hold_on(ahead)
            opinion = self._read(name, held, from_knots, usual, plant, time).opinion
            opinions.append(fade_out(opinion, hours_over, usual.mean[:-1]))
            reached[:-1] |= np.isfinite(ahead.run_leads)
        reached[-1] = reached.any(axis=0)
        mixture = self.record.mix(present, opinions, from_knots)
        expected = self.finish.expect(mixture, usual, from_knots, plant.shares, plant.bounds)
        expected.covered[:] &= reached
        # A site that has never reported is forecast in whatever its sources give.
        has = np.where(plant.has.any(axis=1, keepdims=True), plant.has, np.isfinite(mixture.mean[:, past:]).any(axis=1))
        alone = plant.limit(Expectation._make(part[:, past:].copy() for part in expected), has)

        sources = {
            name: self._by_itself(opinion, weight, from_knots, plant)
            for name, opinion, weight in zip(cases, opinions, mixture.weights, strict=True)
        }
        first = next(iter(cases.values()))
        now = int(first.at[past - 1])
        near = [ahead.read[:, : now + leads.near_horizon + self.around[-1] + 1] for ahead in cases.values()]
        weights = mixture.weights[:, :, : leads.read.searchsorted(leads.near_horizon) + 1]
        band = SPEED_BAND if plant.has[:, SPEED].any() else POWER_BAND
        wind = self.consensus.wind(present, near, weights[..., band].mean(axis=(1, 2)))
        return WeatherOutlook(alone, where_known(mixture.mean, expected.mean[:-1]), sources, wind, now, self.around)

    def usual(self, time: int, plant: Plant) -> Expectation:
        """The forecast without any run."""
        return plant.limit(self.climate.expect(time + self.layout.all_leads * self.layout.step), plant.has)

    def suspects(self, time: int) -> np.ndarray:
        """[site]: whether a source that would count there is sending what it never has."""
        suspect = np.zeros((len(self.sources), len(self.layout.sites)), dtype=bool)
        for position, source in enumerate(self.sources.values()):
            suspect[position] = source.suspects(time)
        if len(suspect) > 1 and suspect.any():
            reach = [np.isfinite(given).any(axis=(1, 2)) for given in self.as_given(time, time, 1.0).values()]
            suspect &= self.record.standing(np.array(reach)) >= COUNTS
        return np.asarray(suspect.any(axis=0))

    def as_given(self, time: int, moment: int, units: np.ndarray | float) -> dict[str, np.ndarray]:
        """Each source's own words at `moment` for the published leads from `time`, [site, lead, band]."""
        leads, units = self.layout.all_leads[self.layout.published], np.broadcast_to(units, len(self.layout.sites))
        return {name: source.as_given(time, moment, leads, units) for name, source in self.sources.items()}

    def make_room(self, time: int) -> None:
        self._advance(time)
        self._pack()
        self._thin(WAITING_BYTES, time)

    def _advance(self, time: int) -> None:
        self.now = max(self.now, time)
        for reset in self.layout.config.source_resets:
            name, at = reset.source, int(reset.at.timestamp())
            if self.reset_at.get(name, NEVER) < at <= time and name in self.sources:
                archive = self.sources[name].archive
                self._regroup([other for other in self.sources if other != name])
                self._regroup(sorted([*self.sources, name]))
                self.sources[name] = Source(self.layout, self.leads, archive)
                self.sources[name].verdicts.begin_at(at)
                self.reset_at[name] = at
                self._last.clear()

    def _thin(self, room: int, time: int) -> bool:
        """Thin out the runs that only wait for late measurements, the largest source's first. True if all then fit."""
        while self._bytes() > room:
            archives = sorted((source.archive for source in self.sources.values()), key=lambda one: -one.bytes)
            if not any(archive.thin(time - DAY) for archive in archives):
                return False
        return True

    def _teach(self, lesson: Lesson, plant: Plant) -> None:
        """The record comes first, so that it is of forecasts made without these outcomes."""
        cases, tried = {}, {}
        for name, source in self.sources.items():
            tried[name] = source.judge(lesson)
            before = source.before(lesson)
            if np.isfinite(before.run_leads).any():
                cases[name] = before
        if not cases:
            return
        knots, steps, truth = len(self.leads.knots), len(lesson.times), lesson.outcomes[..., : len(CHANNELS)]
        from_knots = np.eye(knots).repeat(steps, axis=0)
        present = [position for position, name in enumerate(self.sources) if name in cases]
        usual = self.climate.expect(np.tile(lesson.times, knots))
        readings = {name: self._read(name, before, from_knots, usual, plant, None) for name, before in cases.items()}
        opinions = [reading.opinion for reading in readings.values()]
        mixture = self.record.mix(present, opinions, from_knots)
        expected = self.finish.expect(mixture, usual, from_knots, plant.shares, plant.bounds)
        self.finish.learn(expected, truth, plant.shares, lesson.seconds)
        means = np.stack([*(one.mean for one in opinions), mixture.mean])[..., BANDS]
        means = means.reshape(*means.shape[:2], knots, steps, len(BANDS))
        self.record.learn(present, means[:-1], means[-1], truth[:-1, None][..., BANDS], lesson.seconds)
        speeds = np.stack([before.read[:, before.at[:steps], SPEED] for before in cases.values()])
        self.consensus.learn(present, speeds, lesson.seconds / HOUR)
        for name, reading in readings.items():
            self.sources[name].learn(reading, tried[name], lesson)

    def _read(
        self, name: str, cases: Cases, from_knots: np.ndarray, usual: Expectation, plant: Plant, now: int | None
    ) -> Reading:
        try:
            return self.sources[name].read(cases, from_knots, usual.mean[:-1], plant.bounds, now)
        except FloatingPointError:
            self.sources[name].network = PooledNetwork(self.layout)
            self.resets["sources"] = self.resets.get("sources", 0) + 1
            return self.sources[name].read(cases, from_knots, usual.mean[:-1], plant.bounds, now)

    def _by_itself(self, opinion: Opinion, weight: np.ndarray, from_knots: np.ndarray, plant: Plant) -> SourceForecast:
        past, bounds = len(PAST_LEADS), plant.bounds[:-1]
        mean = opinion.mean[:, past:][..., BANDS]
        knots = mean[..., None] + opinion.spread[:, past:]
        quantiles = self.finish.bands.between(knots, from_knots[past:], bounds)
        return SourceForecast(
            mean.clip(bounds[:, None, BANDS, 0], bounds[:, None, BANDS, 1]), quantiles, weight[:, past:]
        )

    def _admit(self, wind: WeatherWind) -> Refusal | None:
        names = list(self.sources)
        if len(names) >= MAX_SOURCES:
            longest_silent = min(names, key=lambda name: self.sources[name].archive.newest)
            if self.sources[longest_silent].archive.newest > wind.issued - RETIRED_AFTER:
                return Refusal("too_many_sources", f"The group already has {MAX_SOURCES} sources: {', '.join(names)}.")
            names.remove(longest_silent)
            self.retired += 1
        self._regroup(sorted([*names, wind.source]))
        return None

    def _regroup(self, names: list[str]) -> None:
        moved, record, consensus = UNCHANGED.within(source=(list(self.sources), names)), self.record, self.consensus
        self.sources = StatefulDict({name: self.sources.get(name) or Source(self.layout, self.leads) for name in names})
        self.record = TrackRecord(len(names), len(self.layout.sites), len(self.leads.knots))
        self.consensus = Consensus(len(names))
        self.record.load_state(record.export_state(), moved)
        self.consensus.load_state(consensus.export_state(), moved)

    def _pack(self) -> None:
        for source in self.sources.values():
            source.archive.pack()

    def _bytes(self) -> int:
        return sum(source.archive.bytes for source in self.sources.values())

    def export_state(self) -> State:
        return super().export_state() | {"knots": self.leads.knots.tolist()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        self._regroup(sorted(state["sources"]))
        super().load_state(state, relabelling.within(knot=(state["knots"], self.leads.knots.tolist())))
        if unknown := sorted({reset.source for reset in self.layout.config.source_resets} - self.sources.keys()):
            relabelling.note(f"`source_resets` names sources that the group does not have: {', '.join(unknown)}.")

"""When a step is due: once every site has reported at or past it, or once its grace has run out.

A group with `issue_every` expects late batches. There, grace starts anew with each sample that is catching up, so that
a batch which is sent site after site is not cut off after its first.

A site may send its fields apart, or only their changes. `parts` and `holds` tell what that means for its steps.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Sequence
from math import inf
from typing import Any

from adapters.intake.steps.catching_up import CatchUp
from adapters.intake.steps.holds import Change
from adapters.intake.steps.parts import NEVER, Parts, finished_step
from streamer.config import GroupConfig, seconds
from streamer.records import Sample
from streamer.times import MINUTE, step_of


def issue_wait(config: GroupConfig) -> int:
    """How long an issue waits for its own step."""
    return min(seconds(config.grace), 2 * MINUTE)


class StepClock:
    """Follows one group's open steps. It only advises: nothing closes until a `Close` is in the log."""

    def __init__(self, config: GroupConfig) -> None:
        self.step, self.grace = seconds(config.step), seconds(config.grace)
        self.open: list[int] = []
        self._deadlines: dict[int, float] = {}
        self._last_deadline = 0.0
        self.last_closed = NEVER
        self._bits = {site.site: 1 << row for row, site in enumerate(config.sites)}
        self._heard: dict[int, int] = {}
        self._stamps = dict.fromkeys(self._bits, (NEVER, NEVER))
        self._finished = dict.fromkeys(self._bits, NEVER)
        self._batches = CatchUp(self.grace) if config.issue_every else None
        self._batch_deadline = 0.0
        self.parts = Parts(self.step)
        """To be told of every sample, also of those that the engine refuses."""
        self._last_changes: dict[str, int] = {}
        self._last_sampled = self._newest_change = NEVER

    def saw(self, sample: Sample, arrived: float) -> None:
        """Take note of a sample that the engine has accepted."""
        self.open_step(sample, arrived)
        self.follow_site(sample, arrived)

    def open_step(self, sample: Sample, arrived: float) -> None:
        time = step_of(sample.time, self.step)
        # An early stamp leaves the rest of its step to come, and a fast clock must not close a step before its time.
        self._hold(time, max(arrived + max(time - sample.time, 0), time) + self.grace)
        self._last_sampled = max(self._last_sampled, time)
        self._heard[time] = self._heard.get(time, 0) | self._bits[sample.site]

    def follow_site(self, sample: Sample, arrived: float) -> None:
        """How far its site has come. This needs the order of arrival, and no memory for the sample's step."""
        if self._batches and self._batches.gains(sample.site, sample.time, arrived):
            self._batch_deadline = max(self._batch_deadline, arrived + self.grace)
        previous, latest = self._stamps[sample.site]
        if previous < sample.time != latest:
            self._note(sample.site, min(latest, sample.time), max(latest, sample.time))

    def saw_change(self, change: Change, arrived: float) -> None:
        """Open the steps that a value may hold for. With no further input, they close at the pace of the clock."""
        self.note_change(change.site, change.time)
        reached = max(self._newest_change, self.last_closed)  # partitions drain unevenly, so this change may be old
        for time in change.steps(self.step):
            if time > self.last_closed:
                self._hold(time, max(arrived + max(time - reached, 0), time) + self.grace)
        # The feed has got this far, so a step that only a hold has opened waits no longer than one with a sample.
        for at in reversed(range(bisect_left(self.open, change.time + 1))):
            if self._deadlines[self.open[at]] <= (deadline := max(arrived, self.open[at]) + self.grace):
                break
            self._deadlines[self.open[at]] = deadline

    def last_with_input(self) -> int:
        """At the end of the input, steps close up to here. Those beyond have nothing but held values."""
        return max(self._last_sampled, -(-self._newest_change // self.step) * self.step)

    def closed(self, time: int) -> None:
        self.last_closed = max(self.last_closed, time)
        self.parts.closed(time)
        count = bisect_right(self.open, time)
        for step in self.open[:count]:
            self._last_deadline = max(self._last_deadline, self._deadlines.pop(step))
            self._heard.pop(step, None)
        del self.open[:count]

    def reported(self) -> int:
        """The time up to which every site has reported."""
        return min((self._finished | self.parts.finished if self.parts.finished else self._finished).values())

    def expired(self, now: float) -> int:
        """The last open step whose grace has run out.

        A step also waits out the grace of those before it, so that one stray stamp from next year cannot close the
        steps that are still arriving.
        """
        last = NEVER
        for step in self.open if self._last_deadline <= now else ():
            if self._deadline(step) > now:
                break
            last = step
        return last

    def next_deadline(self) -> float:
        return max(self._deadline(self.open[0]), self._last_deadline) if self.open else inf

    def open_until(self, time: int) -> list[int]:
        return self.open[: bisect_right(self.open, time)]

    def is_held_by_a_batch(self, step: int) -> bool:
        return self._deadline(step) > self._deadlines[step]

    def is_whole(self, time: int) -> bool:
        """Whether every step since the last closed one, up to `time`, has been heard from every site."""
        steps, everyone = self.open_until(time), 2 ** len(self._bits) - 1
        unbroken = bool(steps) and steps[-1] - self.last_closed == len(steps) * self.step
        return unbroken and all(self._heard.get(step) == everyone for step in steps)

    def export_state(self) -> dict[str, Any]:
        state = {
            "deadlines": list(self._deadlines.items()),
            "last_deadline": self._last_deadline,
            "stamps": list(self._stamps.items()),
        }
        if self._batches:
            state |= {"batch_deadline": self._batch_deadline, "senders": list(self._batches.senders.items())}
        if self.parts.finished:
            state["parts"] = list(self.parts.export_state().items())
        if self._last_changes:
            state["changes"] = list(self._last_changes.items())
        return state

    def load_state(
        self, state: dict[str, Any], open_steps: list[int], closed: int | None, now: float, held: Sequence[int] = ()
    ) -> None:
        """The engine and the holds say which steps are open, since the state may be empty or from other settings."""
        deadlines = dict(state.get("deadlines", ()))
        self._last_sampled = max(open_steps, default=NEVER)
        for step in (*open_steps, *held):
            self._hold(step, deadlines.get(step, max(step, now) + self.grace))
        for site, stamps in state.get("stamps", ()):
            if site in self._stamps:
                self._note(site, *stamps)
        for site, stamp in state.get("changes", ()):
            if site in self._bits:
                self.note_change(site, stamp)
        self.parts.load_state(
            {site: stored for site, stored in state.get("parts", ()) if site in self._bits},
            [site for site, (_, latest) in self._stamps.items() if latest != NEVER],
        )
        self._last_deadline = state.get("last_deadline", 0.0)
        self.last_closed = NEVER if closed is None else closed
        if self._batches:
            self._batch_deadline = state.get("batch_deadline", 0.0)
            self._batches.senders = {site: tuple(pace) for site, pace in state.get("senders", ()) if site in self._bits}

    def _deadline(self, step: int) -> float:
        """A batch holds a step for at most as long again as the step was late."""
        deadline = self._deadlines[step]
        lateness = deadline - self.grace - step
        return max(deadline, min(self._batch_deadline, deadline + lateness))

    def _hold(self, time: int, deadline: float) -> None:
        if time not in self._deadlines:
            insort(self.open, time)
        self._deadlines[time] = min(deadline, self._deadlines.get(time, inf))

    def _note(self, site: str, previous: int, latest: int) -> None:
        self._stamps[site] = previous, latest
        self._finished[site] = max(self._finished[site], finished_step(previous, latest, self.step))

    def note_change(self, site: str, stamp: int) -> None:
        """Silence says nothing of a tag that may not have changed, so a site is done only a grace beyond a step."""
        self._last_changes[site] = max(stamp, self._last_changes.get(site, NEVER))
        self._newest_change = max(self._newest_change, stamp)
        self._finished[site] = max(self._finished[site], (stamp - self.grace) // self.step * self.step)

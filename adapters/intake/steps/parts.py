"""Sites whose fields come in separate messages. Such a site has finished a step only when each of its fields has."""

from dataclasses import asdict, dataclass, field
from typing import Any

from streamer.reading import FIELDS, MEASURED
from streamer.records import Sample
from streamer.times import stamp_tolerance, step_of

NEVER = -(2**62)
MEMORY = 6
"""For how many steps a field that has fallen silent is still waited for."""

_MAIN = {"speed", "direction", "power"}
# A sample cannot show a flag at its default, so the flags go by one name.
_FLAGS = "flags"


def finished_step(previous: int, latest: int, step: int) -> int:
    """A sender has finished a step when its stamp is at the grid time and its next one will fall beyond the step."""
    time = step_of(latest, step)
    return (
        time if latest >= time - stamp_tolerance(step) and step_of(2 * latest - previous, step) > time else time - step
    )


@dataclass
class _Sender:
    stamp: int = NEVER
    fields: list[str] = field(default_factory=list)
    """Those of its last sample."""
    stamps: dict[str, list[int]] = field(default_factory=dict)
    """Each field's last two."""
    apart: int = NEVER
    """The last step in which its fields came apart."""
    first: int = NEVER
    """Its first step, if that began with a sample that may have been a part."""


class Parts:
    """Nothing is configured: a feed shows its parts by sending them, in time or too late."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._senders: dict[str, _Sender] = {}
        self.finished: dict[str, int] = {}
        """The last finished step of each site that sends parts, or may yet turn out to."""

    def hear(self, sample: Sample) -> None:
        fields = [name for name, value in zip(FIELDS, sample[2 : 2 + MEASURED], strict=False) if value == value]
        fields = fields or [_FLAGS]
        time = step_of(sample.time, self._step)
        if not (sender := self._senders.get(sample.site)):
            sender = self._senders[sample.site] = _Sender(first=NEVER if _MAIN.issubset(fields) else time)
        elif fields != sender.fields and sender.fields:
            new = set(fields).difference(sender.fields)
            if len(new) == len(fields) or (new and sample.time == sender.stamp):
                sender.apart = max(sender.apart, time)
        sender.stamp, sender.fields = sample.time, fields
        for name in fields:
            previous, latest = sender.stamps.get(name, (NEVER, NEVER))
            if previous < sample.time != latest:
                sender.stamps[name] = sorted((latest, sample.time))
        if sender.apart != NEVER or sender.first != NEVER:
            self._judge(sample.site, sender)

    def closed(self, time: int) -> None:
        for site in list(self.finished):
            if NEVER != (sender := self._senders[site]).first <= time:
                sender.first = NEVER
                self._judge(site, sender)

    def export_state(self) -> dict[str, Any]:
        return {site: asdict(self._senders[site]) for site in self.finished}

    def load_state(self, state: dict[str, Any], heard: list[str]) -> None:
        """Sites that were `heard` and have no state send whole samples."""
        self._senders = {site: _Sender() for site in heard}
        for site, stored in state.items():
            self._senders[site] = _Sender(**stored)
            self._judge(site, self._senders[site])

    def _judge(self, site: str, sender: _Sender) -> None:
        step = self._step
        newest = step_of(max(latest for _, latest in sender.stamps.values()), step)
        oldest = newest - MEMORY * step
        if newest <= sender.first:  # nothing tells yet which fields are to come
            self.finished[site] = newest - step
        elif sender.apart >= oldest:
            self.finished[site] = min(
                step_of(latest, step) - step if name == _FLAGS else finished_step(previous, latest, step)
                for name, (previous, latest) in sender.stamps.items()
                if step_of(latest, step) >= oldest
            )
        else:
            sender.apart = sender.first = NEVER
            self.finished.pop(site, None)

"""The closer's rules, on a simulated log and router."""

from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.kafka.work.agenda import PORTION, Agenda
from adapters.service.entries import Entry, own
from adapters.service.group import Group, Outcome
from streamer import GroupConfig, Sample
from streamer.records import Close, Issue, Refusal
from streamer.times import step_of

NOON = 1_433_160_000


class Ticks:
    """Stands in for the engine, and fails on any issue that the engine would refuse."""

    name, closed, issued = "north", None, None

    def __init__(self, **settings):
        table = {"step": "10s", "sites": ["a", "b"], "issue_every": "20s", "grace": "4s", "horizon": "1h", **settings}
        self.config, self.taken, self.late = GroupConfig(**table), [], []

    def open_steps(self):
        return []

    def apply(self, record):
        if isinstance(record, Sample) and step_of(record.time, 10) <= (self.closed or 0):
            self.late.append(record)
            return Refusal("late", "")
        if isinstance(record, Issue) and record.time <= (self.issued or 0):
            return []
        if isinstance(record, Issue):
            assert record.time >= (self.closed or 0)
            self.issued = record.time
        elif isinstance(record, Close):
            self.closed = max(record.time, self.closed or 0)
        self.taken.append(record)
        return []


class Partition:
    """Each second, the router and the worker get through so many records."""

    def __init__(self, now=NOON, **settings):
        self.engine, self.now = Ticks(**settings), now
        self.group = Group(self.engine)
        self.group.issues.begin(None, NOON)
        self.broker, self.log = deque(), deque()
        self.written = {}
        self.take_over()

    def take_over(self):
        self.agenda = Agenda(self.group, self.now)

    def send(self, site, stamp):
        self.broker.append(Entry({}, 0, self.now, [Sample(NOON + stamp, site, 5.0)]))

    def run(self, seconds, routes=1000, applies=1000):
        for _ in range(4 * seconds):
            self.now += 0.25
            self.log += [self.broker.popleft() for _ in range(min(routes, len(self.broker)))]
            self.group.apply([self.log.popleft() for _ in range(min(applies, len(self.log)))], Outcome())
            begun = self.agenda.round
            if begun and not any(0 < entry.arrived <= begun.began for entry in (*self.log, *self.broker)):
                self.agenda.end_round(self.now)
            self.agenda.begin_round(self.now)
            for tick in self.agenda.portion(self.now):
                if isinstance(tick, Issue):
                    assert not any(entry.arrived < tick.time for entry in self.broker)
                    self.written.setdefault(tick.time - NOON, self.now - tick.time)
                self.log.append(own(tick))

    def ticks(self):
        return [(type(record), record.time - NOON) for record in self.engine.taken if not isinstance(record, Sample)]


SEND = st.tuples(st.just("send"), st.sampled_from(["a", "b", "ab"]), st.integers(-60, 10))
RUN = st.tuples(st.just("run"), st.integers(1, 15), st.sampled_from([0, 1, 1000]), st.sampled_from([0, 1, 1000]))
DOWN = st.tuples(st.just("down"), st.integers(0, 90))


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(SEND | RUN | DOWN, max_size=30))
def test_whatever_happens_each_time_is_issued_once_after_its_input_and_before_later_closes(events):
    partition = Partition()
    for kind, *details in events:
        if kind == "send":
            for site in details[0]:
                partition.send(site, int(partition.now - NOON + details[1]) // 10 * 10)
        elif kind == "run":
            partition.run(*details)
        else:
            partition.now += details[0]
            partition.take_over()
    end = partition.now - NOON
    partition.run(100)
    issued = [time for kind, time in partition.ticks() if kind is Issue]
    assert issued == list(range(20, issued[-1] + 1, 20))
    assert issued[-1] > end + 70
    assert min(partition.written.values()) >= 0
    assert partition.group.clock.open == []


def test_issues_that_age_past_the_horizon_while_a_round_waits_are_counted_once(caplog):
    partition = Partition(horizon="1min")
    partition.run(10)
    partition.send("a", 10)
    partition.run(200, routes=0)
    partition.run(60)
    issued = [time for kind, time in partition.ticks() if kind is Issue]
    (warning,) = caplog.records
    assert len(issued) + warning.issues == issued[-1] // 20 == 13


def test_missed_issues_stand_among_the_closes_of_a_backlog_that_was_not_read_yet():
    partition, steps = Partition(), range(10, 3010, 10)
    for stamp in steps:
        partition.now = NOON + stamp
        for site in "ab":
            partition.send(site, stamp)
    partition.take_over()
    partition.run(8, routes=100)
    assert partition.ticks() == [(kind, time) for time in steps for kind in (Close, Issue)[: 2 - time % 20 // 10]]


def test_an_issue_overtakes_the_closes_of_a_long_batch():
    partition = Partition()
    partition.run(15)
    for site in "ab":
        for stamp in range(-100_000, 0, 10):
            partition.send(site, stamp)
    partition.run(2, routes=10_000, applies=10_000)
    partition.run(10, applies=100)
    assert 0 < partition.ticks().index((Issue, 20)) < 5000
    assert partition.written[20] <= 5
    assert len(partition.log) <= PORTION + 1
    partition.run(20)
    assert (sum(kind is Close for kind, _ in partition.ticks()), partition.engine.late) == (10_000, [])


def test_a_topic_that_never_rests_starves_no_issue():
    partition = Partition()
    for second in range(40):
        for stamp in range(-10_000 + 100 * second, -9900 + 100 * second, 10):
            for site in "ab":
                partition.send(site, stamp)
        partition.run(1, routes=4 if second < 5 else 5)
        assert partition.broker
    assert partition.written[20] < 10


def test_a_slow_router_does_not_let_grace_cut_a_batch():
    partition = Partition()
    for site in "ab":
        for stamp in range(-1000, 0, 10):
            partition.send(site, stamp)
            if stamp % 100 == 0:
                partition.run(1, routes=1)
    partition.run(60, routes=1)
    assert (partition.engine.late, partition.engine.closed) == ([], NOON - 10)


def test_a_group_that_the_config_lacks_issues_only_what_its_closes_pass():
    partition = Partition()
    partition.agenda = Agenda(partition.group, NOON, on_the_clock=False)
    partition.run(50)
    partition.send("a", 30)
    partition.run(50)
    assert partition.ticks() == [(Issue, 20), (Close, 30)]

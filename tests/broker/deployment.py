"""windstreamer on a real broker, fed and watched through librdkafka. The tests and the benchmarks share it."""

import asyncio
import json
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from collections import Counter, defaultdict
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import confluent_kafka as rdkafka
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from adapters.config import load_settings
from adapters.intake.records.wire import kind_of, to_json
from adapters.kafka.service import run_on_kafka
from adapters.monitoring.monitor import Monitor
from adapters.service.ending import run_to_the_end
from adapters.service.warm_start import Seeds
from streamer import Close, Engine, GroupConfig, Sample
from streamer.times import step_of
from tests import weather

STREAMS = ("forecasts", "ramps", "conditions")
PATIENCE = 120
WINDSTREAMER = [sys.executable, "-m", "adapters"]


def until(condition, what="a condition", patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (answer := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return answer


def group(name, sites=2, **settings):
    """A group whose sites carry its name, since no site may be in two."""
    table = weather.group(sites, **{"horizon": "3h", "grace": "1h", **settings}).model_dump(exclude_unset=True)
    rows = [site | {"site": f"{name}-{site['site']}"} for site in table["sites"]]
    return GroupConfig.model_validate(table | {"sites": rows})


def history(groups, steps, start=weather.START):
    """For each step, the samples of all groups."""
    each = [weather.samples(config, steps, seed, start) for seed, config in enumerate(groups.values())]
    return [[sample for samples in step for sample in samples] for step in zip(*each, strict=True)]


def replayed(groups, steps, engines=None):
    """What the engines give for these steps with no service round them, as JSON."""
    messages = []
    for name, config in groups.items():
        engine = (engines or {}).get(name) or Engine(config, name)
        sites, length = {site.site for site in config.sites}, int(config.step.total_seconds())
        for step in steps:
            own = [record for record in step if not hasattr(record, "site") or record.site in sites]
            closes = [Close(step_of(record.time, length)) for record in own if isinstance(record, Sample)]
            messages += [message.to_json() for message in weather.run(engine, own + closes[-1:])]
    return messages


def differences(published, expected):
    """Counts of the messages lost, repeated and changed. A message is known by what it is about, and when."""

    def by_subject(messages):
        found = defaultdict(list)
        for message in messages:
            body = json.loads(message)
            found[body["group"], body["site"], body["issued"], body.get("id"), "times" in body, "paths" in body].append(
                message
            )
        return found

    got, wanted = by_subject(published), by_subject(expected)
    counts = Counter(lost=0, repeated=0, changed=0)
    for subject in got.keys() | wanted.keys():
        surplus = len(got[subject]) - len(wanted[subject])
        counts["lost"] += max(0, -surplus)
        counts["repeated"] += max(0, surplus)
        counts["changed"] += len(set(got[subject]) - set(wanted[subject]))
    return dict(counts)


def issue_counts(messages, group):
    """How many forecasts a group's first site has for each issue time."""
    forecasts = (body for body in map(json.loads, messages) if "times" in body and body["site"] == f"{group}-s0")
    return Counter(int(datetime.fromisoformat(body["issued"]).timestamp()) for body in forecasts)


def toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {toml(item)}" for key, item in value.items() if item is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)


def write_config(path, groups, **tables):
    tables["groups"] = {name: config.model_dump(mode="json", exclude_unset=True) for name, config in groups.items()}
    tables.setdefault("http", {"listen": "127.0.0.1:0"})
    path.write_text("".join(f"{key} = {toml(table)}\n" for key, table in tables.items()))
    return path


class Daemon:
    """`windstreamer run` as a process."""

    def __init__(self, config, *options, **popen):
        self.log_file = config.with_name(f"run-{uuid.uuid4().hex[:6]}.log")
        with self.log_file.open("w") as log:
            command = [*WINDSTREAMER, "run", "--config", config, *options]
            self.process = subprocess.Popen(command, stderr=log, cwd=Path(__file__).parents[2], **popen)

    def log(self, text=""):
        lines = self.log_file.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{") and text in line]

    def get(self, route):
        """The status and text of one of its pages."""
        url = until(lambda: self._alive() and self.log("Serving HTTP"), "HTTP", 5 * PATIENCE)[0]["url"]
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url + route, timeout=60) as page:
                return page.status, page.read().decode()
        except urllib.error.HTTPError as page:
            return page.code, page.read().decode()

    def ready(self):
        until(lambda: self.get("/readyz")[0] == 200, "readiness", 5 * PATIENCE)  # it may have to compile
        return self

    def partitions(self):
        held = self.log("Holding partitions")
        return held[-1]["partitions"] if held else []

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        self.signal(signal.SIGTERM)
        assert self.process.wait(20) == 0, self.log_file.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _alive(self):
        assert self.process.poll() is None, self.log_file.read_text()
        return True


class Service:
    """The same on a thread, which starts sooner and lets a test look inside."""

    def __init__(self, config, warm_start=None):
        settings = load_settings(config)
        self.monitor, self.error = Monitor(settings.groups), None
        self.loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        work = run_on_kafka(settings, settings.kafka, self.monitor, Seeds(settings.groups, warm_start), self._stop)
        self._thread = threading.Thread(target=self._run, args=[work], daemon=True)
        self._thread.start()

    def _run(self, work):
        try:
            run_to_the_end(work, lambda: self.loop)
        except Exception as error:
            self.error = error

    def ready(self):
        until(lambda: self.error or not self.monitor.not_ready, "readiness")
        if self.error:
            raise self.error
        return self

    @contextmanager
    def paused(self):
        began, over = threading.Event(), threading.Event()
        self.loop.call_soon_threadsafe(lambda: began.set() or over.wait())
        began.wait()
        try:
            yield
        finally:
            over.set()

    def restores(self):
        return {key: count for key, count in self.monitor.restores.copy().items() if count}

    def stop(self):
        if self._thread.is_alive():
            self.loop.call_soon_threadsafe(self._stop.set)
            self._thread.join(PATIENCE)
        assert not self._thread.is_alive()

    kill = stop


class Deployment:
    """One prefix on a broker, with its config, its instances and all that it has published."""

    def __init__(self, address, folder, groups, snapshot_interval="14d", **kafka):
        self.address, self.folder, self.groups = address, Path(folder), groups
        self.prefix = f"t{uuid.uuid4().hex[:8]}"
        self.state = {"snapshot_interval": snapshot_interval}
        self.tables = {}
        self.kafka = {"bootstrap_servers": address, "prefix": self.prefix, "partitions": 2, **kafka}
        self.client = {"bootstrap.servers": address, "log_level": 0}
        self.admin = AdminClient(self.client)
        self.instances, self._producers, self._consumer = [], {}, None
        self.seen = defaultdict(list)

    @property
    def config(self):
        path = self.folder / f"{self.prefix}-{uuid.uuid4().hex[:6]}.toml"
        return write_config(path, self.groups, kafka=self.kafka, state=self.state, **self.tables)

    @property
    def streams(self):
        return *STREAMS, *["scenarios"] * any(config.scenarios for config in self.groups.values())

    def topic(self, role):
        return f"{self.prefix}.{role}"

    def daemon(self, *options, **popen):
        self.instances.append(Daemon(self.config, *options, **popen))
        return self.instances[-1]

    def service(self, **options):
        self.instances.append(Service(self.config, **options))
        return self.instances[-1]

    def create(self, role, partitions, **settings):
        """`partitions` is their number, or each one's brokers."""
        config = {key.replace("_", "."): str(value) for key, value in settings.items()}
        placed = {"replica_assignment": partitions} if isinstance(partitions, list) else {}
        topic = NewTopic(self.topic(role), len(partitions) if placed else partitions, config=config, **placed)
        self.admin.create_topics([topic])[self.topic(role)].result()
        until(lambda: self.partitions(role), "the topic")

    def delete(self, role):
        self.admin.delete_topics([self.topic(role)])[self.topic(role)].result()
        until(lambda: not self.partitions(role), "the topic to go")
        self.forget_producers()

    def forget_producers(self):
        self._producers.clear()

    def alter(self, role, **settings):
        changes = [
            ConfigEntry(key.replace("_", "."), str(value), incremental_operation=AlterConfigOpType.SET)
            for key, value in settings.items()
        ]
        resource = ConfigResource("topic", self.topic(role), incremental_configs=changes)
        self.admin.incremental_alter_configs([resource])[resource].result()

        def applied():
            now = self.admin.describe_configs([resource])[resource].result()
            return all(now[change.name].value == change.value for change in changes)

        until(applied, "the setting")

    def partitions(self, role):
        def metadata():
            try:
                return self.admin.list_topics(timeout=5)
            except rdkafka.KafkaException:  # a client stays with a broker that has been frozen since it connected
                self.admin = AdminClient(self.client)

        topic = until(metadata, "a broker that answers").topics.get(self.topic(role))
        return [rdkafka.TopicPartition(topic.topic, partition) for partition in topic.partitions] if topic else []

    def producer(self, **settings):
        key = tuple(settings.items())
        if key not in self._producers:
            config = {name.replace("_", "."): value for name, value in settings.items()}
            self._producers[key] = rdkafka.Producer(self.client | {"enable.idempotence": True} | config)
        return self._producers[key]

    def send(self, steps, keyed=True, place=None, **settings):
        """`place` may give each record's partition and timestamp."""
        producer = self.producer(**settings)
        for step in steps:
            for record in step:
                key = getattr(record, "site", None) if keyed else None
                producer.produce(self.topic(kind_of(record)), to_json(record), key, **place or {})
        assert producer.flush(PATIENCE) == 0

    def put(self, role, value, **place):
        self.producer().produce(self.topic(role), value, **place)
        assert self.producer().flush(PATIENCE) == 0

    def reader(self, isolation="read_committed"):
        settings = {"group.id": "watcher", "enable.auto.commit": False, "auto.offset.reset": "earliest"}
        quick = {"fetch.wait.max.ms": 50, "reconnect.backoff.max.ms": 500, "fetch.queue.backoff.ms": 10}
        return rdkafka.Consumer(
            self.client | settings | quick | {"isolation.level": isolation, "enable.partition.eof": True}
        )

    def read(self, *roles, isolation="read_committed"):
        """Every record on these topics, as they stand."""
        consumer = self.reader(isolation)
        places = [place for role in roles for place in self.partitions(role)]
        consumer.assign([rdkafka.TopicPartition(p.topic, p.partition, rdkafka.OFFSET_BEGINNING) for p in places])
        records, ended, deadline = [], set(), time.monotonic() + PATIENCE
        while len(ended) < len(places):
            assert time.monotonic() < deadline
            for record in consumer.consume(1000, 0.02):
                if not record.error():
                    records.append(record)
                elif record.error().code() == rdkafka.KafkaError._PARTITION_EOF:
                    ended.add((record.topic(), record.partition()))
        consumer.close()
        return records

    def poll(self, wait=0.0):
        """Follow the output as a user's consumer would, into `seen`. Gives what is new."""
        if not self._consumer:
            roles = (*self.streams, "rejected")
            until(lambda: all(map(self.partitions, roles)), "the output topics")
            self._consumer = self.reader()
            self._consumer.assign([place for role in roles for place in self.partitions(role)])
        fresh = [record for record in self._consumer.consume(10_000, wait) if not record.error()]
        for record in fresh:
            self.seen[record.topic().rpartition(".")[2]].append(record.value())
        return fresh

    def published(self):
        self.poll()
        return [message for stream in self.streams for message in self.seen[stream]]

    def rejected(self):
        self.poll()
        return [json.loads(message) for message in self.seen["rejected"]]

    def wait_for(self, expected):
        until(lambda: len(self.published()) >= len(expected), f"{len(expected)} messages")

    def assert_equals(self, expected):
        """Wait for the output, stop every instance, and compare all that was ever committed."""
        assert expected
        self.wait_for(expected)
        for instance in self.instances:
            if isinstance(instance, Service) or instance.process.poll() is None:
                instance.stop()
        published = [record.value() for record in self.read(*self.streams)]
        assert differences(published, expected) == {"lost": 0, "repeated": 0, "changed": 0}

    def close(self):
        for instance in self.instances:
            instance.kill()
        if self._consumer:
            self._consumer.close()
        self._producers.clear()
        if topics := [name for name in self.admin.list_topics(timeout=PATIENCE).topics if name.startswith(self.prefix)]:
            for deletion in self.admin.delete_topics(topics).values():
                deletion.result()

"""A throwaway Apache Kafka on loopback, run from its Maven artifact."""

import base64
import fcntl
import hashlib
import os
import re
import shutil
import signal
import socket
import subprocess
import time
import uuid
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
# A small heap, the quick compiler only and no parallel collector: the broker shares its cores with the tests.
JVM = ["java", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
JVM += ["-Xms64m", "-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]
JVM += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Djava.net.preferIPv4Stack=true"]


class BrokerError(Exception):
    pass


def _cache():
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return root / "windstreamer" / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


def missing_tools():
    """A sentence on what to install, or None."""
    needed = ["java"] if _cache().exists() else ["java", "mvn"]
    if lacking := [tool for tool in needed if not shutil.which(tool)]:
        return (
            f"A real Kafka broker needs Java 17 or later and Maven, and {' and '.join(lacking)} cannot be found. "
            "On Debian or Ubuntu: apt install default-jre-headless maven. On macOS: brew install maven."
        )
    return None


def jars(say=lambda text: None):
    """The folder of Kafka's jars, fetched on first use."""
    cache = _cache()
    cache.parent.mkdir(parents=True, exist_ok=True)
    with cache.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not cache.exists():
            say(f"Fetching Apache Kafka into {cache}. This happens once and takes about two minutes.")
            partial = cache.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            shutil.copy(POM, partial)
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            maven = subprocess.run(command, cwd=partial, capture_output=True, text=True)
            if maven.returncode:
                raise BrokerError(f"Maven could not fetch Kafka:\n{(maven.stdout + maven.stderr)[-2000:]}")
            partial.rename(cache)
    return cache


def java(main, *arguments):
    """The command that runs one of Kafka's classes."""
    return [*JVM, "-cp", f"{jars()}/*", main, *map(str, arguments)]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _reserved(port):
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", port))
    return holder


def _new_id():
    return base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")


class Broker:
    """One combined KRaft node. `listeners` adds named listeners to the plain one, as {name: security protocol}.

    `quorum` gives the controller's port of each node of a cluster, and `twin` a node whose new storage to copy.
    """

    def __init__(
        self, folder, port=None, settings=None, listeners=None, format_options=(), node=1, quorum=None, twin=None
    ):
        self.folder, self.node, self.process, self.frozen = Path(folder), node, None, False
        self._spare = None
        protocols = {"PLAINTEXT": "PLAINTEXT", **(listeners or {}), "CONTROLLER": "PLAINTEXT"}
        self.ports = {name: free_port() for name in protocols} | ({"PLAINTEXT": port} if port else {})
        quorum = quorum or {node: self.ports["CONTROLLER"]}
        self.ports["CONTROLLER"] = quorum[node]
        self.address = self.address_of("PLAINTEXT")
        addresses = [f"{name}://{self.address_of(name)}" for name in protocols]
        properties = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{voter}@127.0.0.1:{at}" for voter, at in quorum.items()),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": ",".join(addresses),
            "advertised.listeners": ",".join(addresses[:-1]),
            "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, kind in protocols.items()),
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "num.network.threads": 2,
            "num.io.threads": 4,
            "log.cleaner.backoff.ms": 300,
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "log.index.size.max.bytes": 1 << 20,
            **(settings or {}),
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        self.properties, self.log = self.folder / "server.properties", self.folder / "broker.log"
        self.properties.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        if twin:
            self._copy_storage(twin)
        else:
            self._format(format_options)

    def _format(self, options):
        command = java("kafka.tools.StorageTool", "format", "-t", _new_id(), "-c", self.properties, *options)
        formatted = subprocess.run(command, capture_output=True, text=True)
        if formatted.returncode:
            raise BrokerError(f"Kafka, which needs Java 17, did not start:\n{formatted.stdout}{formatted.stderr}")

    def _copy_storage(self, twin):
        """Formatting would cost a JVM's start for each node."""
        identity = shutil.copytree(twin.folder / "data", self.folder / "data") / "meta.properties"
        text = identity.read_text().replace(f"node.id={twin.node}", f"node.id={self.node}")
        identity.write_text(re.sub(r"directory\.id=.*", f"directory.id={_new_id()}", text))

    def address_of(self, listener):
        return f"127.0.0.1:{self.ports[listener]}"

    def start(self):
        self.launch()
        return self.await_start()

    def launch(self):
        if self._answers(ask=False):
            raise BrokerError(f"Port {self.ports['PLAINTEXT']} is in use.")
        with self.log.open("a") as log:
            self.process = subprocess.Popen(java("kafka.Kafka", self.properties), stdout=log, stderr=log)

    def await_start(self):
        deadline = time.monotonic() + 180
        while not self._answers():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise BrokerError(f"Kafka did not start:\n{self.log.read_text()[-3000:]}")
            time.sleep(0.2)
        return self

    def _answers(self, ask=True):
        """The port opens before the broker serves, so ask for its API versions."""
        try:
            with socket.create_connection(("127.0.0.1", self.ports["PLAINTEXT"]), timeout=2) as connection:
                if not ask:
                    return True
                connection.sendall(bytes.fromhex("0000000a 0012 0000 00000001 ffff"))
                return bool(connection.recv(4))
        except OSError:
            return False

    def spare_address(self):
        """Where `move` will put it. Until then, connections to it are refused."""
        self._spare = self._spare or _reserved(0)
        return f"127.0.0.1:{self._spare.getsockname()[1]}"

    def move(self):
        """While it is down, swap its plain listener's address with the spare one."""
        old, self.address = self.address, self.spare_address()
        self.properties.write_text(re.sub(rf"{old}\b", self.address, self.properties.read_text()))
        with self._spare as spare:
            self._spare, self.ports["PLAINTEXT"] = _reserved(self.ports["PLAINTEXT"]), spare.getsockname()[1]

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.frozen = False

    def freeze(self):
        """It keeps its connections and takes new ones, but answers nothing."""
        self.process.send_signal(signal.SIGSTOP)
        self.frozen = True

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)
        self.frozen = False

    @property
    def alive(self):
        return self.process is not None and self.process.poll() is None

    def __enter__(self):
        try:
            return self.start()
        except KeyboardInterrupt:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

"""Instances forked from a process that has done the imports and loaded the kernels, which saves seconds a start."""

import multiprocessing
import os
import uuid
from pathlib import Path

import adapters.daemon  # noqa: F401
from adapters.cli.main import windstreamer
from adapters.kafka import service
from adapters.service.compute import warm_up
from tests.broker.deployment import Daemon, group

warm_up([group("any")])

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["benchmarks.forked"])


class ForkedDaemon(Daemon):
    def __init__(self, config: Path) -> None:
        self.log_file = config.with_name(f"run-{uuid.uuid4().hex[:6]}.log")
        self.log_file.touch()
        self.process = _Process(target=_run, args=(config, self.log_file))
        self.process.start()


class _Process(_context.Process):
    """With the methods of `subprocess.Popen` that a `Daemon` uses."""

    def poll(self) -> int | None:
        return self.exitcode

    def wait(self, timeout: float | None = None) -> int | None:
        self.join(timeout)
        return self.exitcode

    def send_signal(self, number: int) -> None:
        os.kill(self.pid, number)


def _run(config: Path, log_file: Path) -> None:
    with log_file.open("a") as log:
        os.dup2(log.fileno(), 2)
    service.warm_up = lambda configs: None  # done before the fork
    windstreamer(["run", "--config", str(config)])

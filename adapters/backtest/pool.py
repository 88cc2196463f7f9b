"""Runners in processes of their own, which together answer exactly as one runner would.

This process alone reads the history and writes the files. It deals the entries out by the batch, and puts the outputs
back in the order of their entries. Only a few batches are under way at once, which bounds the memory.
"""

import heapq
import multiprocessing
import os
import pickle
import signal
import traceback
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from operator import attrgetter
from queue import SimpleQueue
from threading import Thread
from typing import Any, NoReturn

from adapters.backtest.garbage import rare_collections
from adapters.backtest.quality import QualityTally
from adapters.backtest.runner import GroupResult, Output, Plan, Runner
from adapters.errors import UserError
from adapters.files.records.history import Entry
from streamer import Close, GroupConfig, Issue, PressureField
from streamer.compiled import steady_arithmetic

# A batch's size for each process, in units of about 200 bytes: a record, or one site's forecast for one lead.
BATCH_SIZE = 10_000
BATCHES_AHEAD = 3
# A step costs as much as this many sites more, whatever the group's size.
_FIXED_COST = 10
_NUMBERS_PER_UNIT = 25


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_out(groups: Mapping[str, GroupConfig], steps: Mapping[str, int], jobs: int) -> list[list[str]]:
    """The groups of each process: the dearest first, each to the process that has least to do so far."""
    costs = {name: (steps[name] + 1) * (len(config.sites) + _FIXED_COST) for name, config in groups.items()}
    shares: list[list[str]] = [[] for _ in range(min(jobs, len(groups)))]
    for name in sorted(groups, key=costs.__getitem__, reverse=True):
        min(shares, key=lambda share: sum(map(costs.__getitem__, share))).append(name)
    return [sorted(share) for share in shares]


class Pool:
    def __init__(self, groups: Mapping[str, GroupConfig], workers: list["_Worker"]) -> None:
        self._workers = workers
        self._number_of = {name: number for number, worker in enumerate(workers) for name in worker.names}
        self._sizes = {name: (len(c.sites) + 1) * len(c.published_leads()) for name, c in groups.items()}

    def apply(self, entries: Iterable[Entry]) -> Iterator[Output]:
        under_way: deque[list[list[int]]] = deque()
        for tasks, places in self._batches(entries):
            for worker, own in zip(self._workers, tasks, strict=True):
                worker.ask("apply", own)
            under_way.append(places)
            if len(under_way) > BATCHES_AHEAD:
                yield from self._collect(under_way.popleft())
        for places in under_way:
            yield from self._collect(places)

    def finish(self, quality: QualityTally) -> dict[str, GroupResult]:
        for worker in self._workers:
            worker.ask("finish", quality)
        return {name: result for worker in self._workers for name, result in worker.answer().items()}

    def _batches(self, entries: Iterable[Entry]) -> Iterator[tuple[list[list[Any]], list[list[int]]]]:
        """Per worker: its entries, each for one group, and their places among those of all workers."""
        remaining, place = iter(entries), 0
        while True:
            tasks: list[list[Any]] = [[] for _ in self._workers]
            places: list[list[int]] = [[] for _ in self._workers]
            room = BATCH_SIZE * len(self._workers)
            for record, groups, file, line in remaining:
                for group in groups:
                    tasks[self._number_of[group]].append((record, (group,), file, line))
                    places[self._number_of[group]].append(place)
                    place += 1
                    if type(record) is Close or type(record) is Issue:
                        room -= self._sizes[group]
                    else:
                        room -= 1 + record.values.size // _NUMBERS_PER_UNIT if type(record) is PressureField else 1
                if room <= 0:
                    break
            if not any(tasks):
                return
            yield tasks, places

    def _collect(self, places: list[list[int]]) -> Iterator[Output]:
        outputs = [
            [Output(own[at], is_work, pieces) for at, is_work, pieces in worker.answer()]
            for worker, own in zip(self._workers, places, strict=True)
        ]
        return heapq.merge(*outputs, key=attrgetter("place"))


@contextmanager
def start_pool(plan: Plan, shares: list[list[str]]) -> Iterator[Pool]:
    """No process outlives this block, however it ends."""
    workers: list[_Worker] = []
    try:
        with _interrupts_held():
            for names in shares:
                workers.append(_Worker(names))
        for worker in workers:
            worker.ask("plan", plan)
        yield Pool(plan.groups, workers)
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    """This process's end of a runner in another. Answers come in the order of the questions."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._connection, theirs = multiprocessing.Pipe()
        self._process = multiprocessing.Process(target=_serve, args=(theirs, names), daemon=True)
        with theirs:
            self._process.start()

    def ask(self, question: str, argument: Any) -> None:
        with suppress(ConnectionError):  # `answer` tells why it has gone
            self._connection.send((question, argument))

    def answer(self) -> Any:
        try:
            answer = self._connection.recv()
        except (EOFError, OSError):
            self._report_death()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._connection.close()

    def _report_death(self) -> NoReturn:
        self._process.join()
        code = self._process.exitcode or 0
        end = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        raise UserError(
            f"The process that replayed {', '.join(self.names)} {end}. If memory ran out, try a lower --jobs."
        ) from None


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches every process, and only this one is to act on it. Those that start here inherit the hold."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    if multiprocessing.get_start_method() != "fork":
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # its start would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(connection: Connection, names: list[str]) -> None:
    """Threads do the reading and the sending, so that neither side ever waits for the other to empty a pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    questions: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(connection, questions), daemon=True).start()
    with rare_collections(), steady_arithmetic(), ThreadPoolExecutor(1) as sender:
        try:
            runner = Runner(pickle.loads(questions.get())[1], names)
            while True:
                question, argument = pickle.loads(questions.get())
                answer = list(runner.apply(argument)) if question == "apply" else runner.finish(argument)
                sender.submit(connection.send_bytes, pickle.dumps(answer))
        except (UserError, OSError) as error:
            sender.submit(connection.send, error)
        except Exception:
            sender.submit(connection.send, RuntimeError(f"In {', '.join(names)}:\n{traceback.format_exc()}"))


def _listen(connection: Connection, questions: SimpleQueue[bytes]) -> NoReturn:
    """Ends the process once the parent has gone, as when that was killed."""
    parent = multiprocessing.parent_process()
    assert parent
    with suppress(EOFError, OSError):
        while parent.sentinel not in wait([connection, parent.sentinel]):
            questions.put(connection.recv_bytes())
    os._exit(1)

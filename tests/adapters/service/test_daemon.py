"""`windstreamer run` on stdin and stdout, as a process."""

import json
import resource
import socket
import subprocess
from subprocess import PIPE

import pytest

from adapters.intake.records.wire import to_json
from streamer.times import format_time
from tests.broker.deployment import WINDSTREAMER, Daemon, group, history, replayed, write_config

GROUPS = {"north": group("north")}
STEPS = history(GROUPS, 40)


def text_of(steps):
    return b"".join(to_json(sample) + b"\n" for step in steps for sample in step)


def run(config, data=b"", **options):
    return subprocess.run([*WINDSTREAMER, "run", "--config", config], input=data, capture_output=True, **options)


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path / "wind.toml", GROUPS)


def test_a_file_sent_through_a_pipe_gives_a_replay(config, tmp_path):
    steps = [*STEPS[:-1], STEPS[-1][:1]]
    rows = [f"{format_time(s.time)},{s.site},{s.speed},{s.direction},{s.power}\n" for step in steps for s in step]
    (tmp_path / "data.csv").write_text("time,site,speed,direction,power\n" + "".join(rows))
    sent = subprocess.check_output([*WINDSTREAMER, "send", tmp_path / "data.csv", "--config", config])
    (tmp_path / "lines").write_bytes(b"x" * 9_000_000 + b"\n" + sent.rstrip())
    with (tmp_path / "lines").open() as lines:
        done = run(config, None, stdin=lines)
    refusal, *messages = done.stdout.splitlines()
    assert (done.returncode, json.loads(refusal)["reason"], messages) == (0, "too_large", replayed(GROUPS, steps))


def test_state_survives_kill_9_and_sigterm_and_is_not_shared(config):
    expected, got = replayed(GROUPS, STEPS), []
    for start, end, ending in (0, 15, Daemon.kill), (15, 30, Daemon.stop):
        daemon = Daemon(config, stdin=PIPE, stdout=PIPE)
        try:
            daemon.process.stdin.write(text_of(STEPS[start:end]))
            daemon.process.stdin.flush()
            so_far = set(replayed(GROUPS, STEPS[:end]))
            while set(got) != so_far:
                got.append(daemon.process.stdout.readline().rstrip())
                assert got[-1] in expected
            assert daemon.get("/readyz")[0] == 200
            if not start:
                assert b"is in use by another windstreamer" in run(config).stderr
            ending(daemon)
        finally:
            daemon.kill()
    got += run(config, text_of(STEPS[30:])).stdout.splitlines()
    assert list(dict.fromkeys(got)) == expected


def test_a_full_disk_is_named_and_the_state_survives(config):
    def full_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    messages = run(config, text_of(STEPS[:10])).stdout.splitlines()
    failed = run(config, text_of(STEPS[10:]), preexec_fn=full_disk)
    assert (failed.returncode, failed.stdout) == (1, b"")
    assert b"File too large. The state is sound" in failed.stderr
    assert b"from line 1 on" in failed.stderr
    assert b"Traceback" not in failed.stderr
    assert messages + run(config, text_of(STEPS[10:])).stdout.splitlines() == replayed(GROUPS, STEPS)


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        failed = run(write_config(tmp_path / "wind.toml", GROUPS, http={"listen": listen}))
    assert failed.returncode == 1
    assert failed.stderr.decode().startswith(f"Error: Cannot listen on {listen}: the port is in use")

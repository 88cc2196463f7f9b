"""Run as a script, it names the kernels that the warm-up leaves out. Other tests would have loaded them already."""

import subprocess
import sys
from pathlib import Path

from numba.core.dispatcher import Dispatcher

from adapters.service.compute import warm_up
from streamer import Engine
from tests import weather


def loaded_kernels():
    modules = [module for name, module in sys.modules.items() if name.startswith("streamer")]
    kernels = [value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)]
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}


def test_the_warm_up_leaves_no_kernel_for_a_real_step_to_wait_for():
    command = [sys.executable, "-m", "tests.adapters.service.test_compute"]
    assert subprocess.check_output(command, cwd=Path(__file__).parents[3], text=True).split() == []


if __name__ == "__main__":
    config = weather.group(3, step="10min", horizon="6h")
    warm_up([config])
    before = loaded_kernels()
    messages = weather.run(Engine(config), weather.records(weather.samples(config, 400)))
    # Arrays with an axis of one, and those from a snapshot, are of other types to the compiler unless care is taken.
    lone = weather.group(1, horizon="1h")
    engine, records = Engine(lone), weather.with_outlooks(weather.samples(lone, 100), fields=False)
    weather.run(engine, records[: len(records) // 2])
    engine = Engine.restore(engine.snapshot())
    weather.run(engine, records[len(records) // 2 :])
    assert before
    assert weather.bodies(messages, "ramps")
    assert engine.power_curves()
    print(*(name for name, _ in loaded_kernels() - before))

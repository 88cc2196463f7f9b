import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from streamer import compiled

CALLEE = "from streamer.compiled import kernel\n\n@kernel\ndef size():\n    return {}\n"
CALLER = """
from streamer import callee
from streamer.compiled import kernel
from streamer.constants import FACTOR

@kernel
def scaled():
    return FACTOR * callee.size()
"""


def test_a_cached_kernel_follows_a_change_in_a_kernel_or_a_constant_that_it_imports_and_outlives_a_cut_cache(tmp_path):
    package = tmp_path / "streamer"
    package.mkdir()
    shutil.copy(compiled.__file__, package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)

    def result_and_cache_hits():
        script = "from streamer.caller import scaled; print(scaled(), len(scaled.stats.cache_hits))"
        settings = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=settings).split()

    Path(package, "constants.py").write_text("FACTOR = 2")
    Path(package, "callee.py").write_text(CALLEE.format(1))
    assert result_and_cache_hits() == [b"2", b"0"]
    assert result_and_cache_hits() == [b"2", b"1"]
    Path(package, "callee.py").write_text(CALLEE.format(50))
    assert result_and_cache_hits() == [b"100", b"0"]
    Path(package, "constants.py").write_text("FACTOR = 30")
    assert result_and_cache_hits() == [b"1500", b"0"]
    for index in package.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:-20])
    assert result_and_cache_hits() == [b"1500", b"0"]
    assert result_and_cache_hits() == [b"1500", b"1"]


def test_steady_arithmetic_holds_inside_and_leaves_the_callers_settings():
    def settings():
        threads = {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
        return threads, np.geterr()["divide"], compiled.is_steady.get()

    with compiled.steady_arithmetic():  # loads every BLAS
        pass
    with threadpool_limits(2), np.errstate(divide="raise"):
        with compiled.steady_arithmetic():
            assert settings() == ({1}, "ignore", True)
        assert settings() == ({2}, "raise", False)

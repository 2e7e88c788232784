import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from ttopt_nb.jit.notice import NOTICE

ROOT = Path(__file__).parent.parent
# A shell's background job ignores Ctrl-C, and the children that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Dask's profiler can crash early releases of Python 3.11. Child processes inherit this.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def python(tmp_path):
    """Runs Python in a scratch folder, and fails the test unless it exits with `status`."""

    def run(*arguments, status=0, **environment):
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, **environment},
            capture_output=True,
            text=True,
            timeout=600,
        )
        assert done.returncode == status, done.stdout + done.stderr
        done.notices = done.stderr.count(NOTICE)
        done.stderr = done.stderr.replace(NOTICE + "\n", "")
        return done

    return run


class Spy:
    """An objective that keeps every point that it is given."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(tuple(x))
        return self.fun(x)


@pytest.fixture
def spy():
    return Spy


@pytest.fixture
def one_thread():
    numba.set_num_threads(1)
    yield
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


@pytest.fixture
def run_examples(tmp_path, monkeypatch):
    """Runs a page's Python blocks in turn, in a scratch folder, and counts them."""

    def run(text):
        monkeypatch.chdir(tmp_path)
        blocks, namespace = re.findall(r"```python\n(.*?)```", text, re.DOTALL), {}
        for block in blocks:
            for package in re.findall(
                r"^(?:from|import) (dask|distributed|optuna|sklearn)", block, re.MULTILINE
            ):
                pytest.importorskip(package)
            exec(block, namespace)
        return len(blocks)

    return run

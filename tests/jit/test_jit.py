"""Caching, threading layers and the JIT switch, each in a new process."""

import shutil

import numba
import numpy as np
import pytest

from ttopt_nb.jit import kernel

SEARCH = """
import numpy as np, ttopt_nb
for method in ("paper", "paper-rl", "adaptive"):
    fun = lambda x: np.sin(1e3 * (x @ [1, 2**0.5, 3**0.5]))  # no ties for rounding to break
    options = dict(levels=64, rank=3, extra_rows=1, budget=600, method=method, rng=0)
    print(ttopt_nb.minimize(fun, [(-1, 2)] * 3, **options).history)
print(ttopt_nb.rect_maxvol(np.random.default_rng(0).normal(size=(20, 3)))[0])
"""

PARALLEL = """
import numpy as np, ttopt_nb
from ttopt_nb.functions import schaffer
from ttopt_nb.rl import PolicyProblem
runs = ttopt_nb.minimize_many(schaffer, [(-9, 9)] * 5, args=np.ones(5), budget=3000)
print([run.fun for run in runs])
for task in ("HalfCheetah-v5", "Hopper-v5", "LunarLanderContinuous-v3"):
    problem = PolicyProblem(task, starts=[0, 1], engine="fastest" if "Half" in task else None)
    print(problem(np.random.default_rng(0).integers(-1, 2, (5, problem.size))).tolist())
"""

DRAW = """
import numpy as np
from ttopt_nb import probe
print(probe.draw(np.zeros(1, np.uint64)), len(probe.draw.stats.cache_misses))
"""

NOTHING_COMPILES = """
import numpy as np, ttopt_nb
from numba.core import event
from ttopt_nb.rl import PolicyProblem
with event.install_recorder("numba:compile") as compilations:
    problem = PolicyProblem("InvertedPendulum-v5", engine="planar")
    for method in ("paper", "adaptive"):
        ttopt_nb.maximize(problem, [(-1, 1)] * 26, levels=3, budget=50, batched=True, method=method)
print(len(compilations.buffer))
"""


def test_the_search_runs_the_same_with_the_jit_off(python):
    plain = python("-c", SEARCH, NUMBA_DISABLE_JIT="1")
    assert (plain.stdout, plain.stderr, plain.notices) == (python("-c", SEARCH).stdout, "", 0)


@pytest.mark.slow
def test_a_run_compiles_what_it_uses_says_so_once_and_ignores_comments(python, root, tmp_path):
    package = tmp_path / "ttopt_nb"
    shutil.copytree(root / "ttopt_nb", package, ignore=shutil.ignore_patterns("__pycache__"))
    program = "import ttopt_nb; print(ttopt_nb.minimize(sum, [(0, 1)] * 2, budget=99, rng=0).fun)"

    def cached():
        return {path.name.split(".")[1]: path.stat().st_mtime_ns for path in package.rglob("*.nbc")}

    first, before = python("-c", program, NUMBA_CACHE_DIR=""), cached()
    assert first.notices == 1 and "step_pattern_search" in before
    assert not {"step_cross", "step_batch"} & set(before)
    for path in package.rglob("*.py"):
        path.write_text("# A remark.\n" + path.read_text().replace('"""The ', '"""Just the '))
    again = python("-c", program, NUMBA_CACHE_DIR="")
    assert (again.stdout, again.notices, cached()) == (first.stdout, 0, before)
    climbs = package / "adaptive/climbs.py"
    climbs.write_text(climbs.read_text().replace("_TRIES = 12", "_TRIES = 13"))
    python("-c", program, NUMBA_CACHE_DIR="")
    changed = {name for name, stamp in cached().items() if stamp != before[name]}
    assert changed == {"step", "request_moves", "collect_moves"}


@pytest.mark.slow
def test_only_the_parent_gives_notice(python, tmp_path):
    program = """
import numpy, ttopt_nb.functions
from ttopt_nb.runtime.processes import pool_of
with pool_of(2) as pool:
    print(len(list(pool.map(ttopt_nb.maxvol, [[[1.0], [3.0]]] * 4))))
ttopt_nb.functions.ackley(numpy.ones(2), numpy.zeros(2))
"""
    done = python("-c", program, NUMBA_CACHE_DIR=str(tmp_path))
    assert (done.stdout, done.notices) == ("4\n", 1)


@pytest.mark.slow
def test_results_do_not_depend_on_threads(python, tmp_path):
    one = python("-c", PARALLEL, NUMBA_NUM_THREADS="1")
    assert one.stdout == python("-c", PARALLEL, NUMBA_NUM_THREADS="2").stdout
    assert (
        one.stdout
        == python("-c", PARALLEL, NUMBA_NUM_THREADS="2", NUMBA_THREADING_LAYER="workqueue").stdout
    )
    assert (one.stderr, list(tmp_path.iterdir())) == ("", [])


@pytest.mark.parametrize(
    "form",
    [
        "from ttopt_nb.support import draws",
        "import ttopt_nb.support.draws as draws",
        "from .support import draws",
    ],
)
@pytest.mark.slow
def test_an_edit_reaches_cached_callers_in_other_files(python, root, tmp_path, form):
    package = tmp_path / "ttopt_nb"
    shutil.copytree(root / "ttopt_nb", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "relay.py").write_text(form + "\nuniform = draws.uniform\n")
    (package / "probe.py").write_text(
        "from ttopt_nb.jit import kernel\nfrom ttopt_nb.relay import uniform\n"
        "@kernel\ndef draw(state):\n    return uniform(state)\n"
    )
    value, compiled = python("-c", DRAW).stdout.split()
    assert (compiled, python("-c", DRAW).stdout.split()) == ("1", [value, "0"])
    draws = package / "support/draws.py"
    draws.write_text(draws.read_text().replace("2.0**-53", "2.0**-53 / 2"))
    assert python("-c", DRAW).stdout.split() == [repr(float(value) / 2), "1"]


@pytest.mark.slow
def test_a_second_run_compiles_nothing(python):
    python("-c", NOTHING_COMPILES)
    assert python("-c", NOTHING_COMPILES).stdout == "0\n"


def test_kernels_work_where_no_cache_can_be_written(python, root, tmp_path):
    package = tmp_path / "ttopt_nb"
    shutil.copytree(root / "ttopt_nb", package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in package.rglob("__init__.py"):
        blocked = module.with_name("__pycache__")
        blocked.touch()  # a file in a folder's place stops even root
    program = "import ttopt_nb; print(ttopt_nb.maxvol([[1.0], [3.0]])[0])"
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert python("-c", program, **nowhere).stdout == "[1]\n"


def test_import_is_light(python):
    program = """
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    import sys, ttopt_nb
heavy = {"mujoco", "gymnasium", "matplotlib", "cma", "optuna"}
print(len(compilations.buffer), heavy & set(sys.modules))
"""
    assert python("-c", program).stdout == "0 set()\n"


def test_a_kernel_cannot_allocate():
    with pytest.raises((numba.core.errors.NumbaError, RuntimeError)):
        kernel(lambda n: np.zeros(n).sum())(3)

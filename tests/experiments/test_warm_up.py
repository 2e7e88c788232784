"""A timed search has been through the compiled loop before its clock starts."""

from types import SimpleNamespace

import pytest

from experiments.benchmarks import search_timing, timing
from experiments.common import function_runs
from experiments.common.searches import Search
from ttopt_nb.adaptive import scheduler
from ttopt_nb.runtime import solve


@pytest.fixture
def events(monkeypatch):
    seen, run_in_slices = [], solve.run_in_slices

    def loop(*arguments):
        seen.append("loop")
        return run_in_slices(*arguments)

    def clock():
        seen.append("clock")
        return len(seen)

    monkeypatch.setattr(solve, "run_in_slices", loop)
    for module in (function_runs, timing):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=clock))
    return seen


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_runs_on_functions(events, method):
    function_runs.search_runs(Search(method), [0, 1], method, "Ackley", 500)
    assert events == ["loop", "clock", "loop", "clock"]


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_each_objective_of_the_speed_table(events, method):
    timing.medians(1, *search_timing.jitted_timers(method, 10, 500))
    assert events[:4] == ["loop", "loop", "loop", "clock"]


@pytest.mark.parametrize(
    "timed_run",
    [
        lambda: function_runs.search_runs(Search("adaptive"), [0], "", "Ackley", 11_000, 100),
        lambda: timing.medians(1, *search_timing.jitted_timers("adaptive", 100, 11_000)),
    ],
    ids=["functions", "speed"],
)
def test_wide_rounds_are_compiled_before_the_clock_starts(events, monkeypatch, timed_run):
    compile_parts = scheduler._compile

    def spy(search, with_batches):
        events.append("wide" if with_batches else "narrow")
        compile_parts(search, with_batches)

    monkeypatch.setattr(scheduler, "_compile", spy)
    timed_run()
    start = events.index("clock")
    assert "wide" in events[:start] and "wide" in events[start:]

"""The benchmarks' timers, on a clock that the test moves."""

from types import SimpleNamespace

from experiments.benchmarks import timing


def test_timers_take_turns_and_give_the_median_for_one_call(monkeypatch):
    durations, spent = iter([10, 1, 90, 3, 20, 6]), []
    monkeypatch.setattr(timing, "time", SimpleNamespace(perf_counter=lambda: sum(spent)))

    def action():
        spent.append(next(durations))

    assert timing.medians(3, timing.timer(action, calls=10), timing.timer(action)) == [2, 3]

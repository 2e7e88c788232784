"""The benchmark of Dask's workers."""

import pytest

from experiments.benchmarks import batch_timing


@pytest.mark.slow
def test_dask_does_not_profile_the_timed_threads(monkeypatch):
    dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
    samples = []
    monkeypatch.setattr(distributed.Worker, "trigger_profile", lambda worker: samples.append(1))
    monkeypatch.setattr(batch_timing, "_CALL_SECONDS", 0.001)
    with dask.config.set({"distributed.worker.profile.enabled": True}):  # Dask's own default
        row = batch_timing.on_dask_threads("Ackley", 2)
    assert row["batch_size=32"] > 0 and row["asynchronous"] > 0
    assert not samples

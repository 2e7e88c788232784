"""A damaged or unwritable cache costs a compilation, and nothing else."""

import errno
import runpy

import pytest
from numba.core import caching

SOURCE = "from ttopt_nb.jit import kernel\n@kernel\ndef scaled(x):\n    return {} * x\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives a kernel as a new process would find it."""
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)

    def kernel_with(factor):
        (tmp_path / "probe.py").write_text(SOURCE.format(factor))
        return runpy.run_module("probe", run_name=__name__)["scaled"]

    return kernel_with


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-20], lambda b: bytes(len(b))])
def test_a_damaged_file_is_written_again(load, tmp_path, suffix, damage):
    assert load(2)(5) == 10
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    mended, cached = load(2), load(2)
    assert (mended(5), len(mended.stats.cache_misses)) == (10, 1)
    assert (cached(5), len(cached.stats.cache_misses)) == (10, 0)


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_neither_stops_a_run_nor_revives_old_code(load, monkeypatch, step):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert load(2)(5) == 10
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, step, fail)
        assert load(30)(5) == 150
    assert load(30)(5) == 150

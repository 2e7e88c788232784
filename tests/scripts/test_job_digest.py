"""An edit changes a job's digest if the job can tell, and only then."""

import sys
import types

import pytest
import scipy.stats

from ttopt_nb.scripts.job_digest import job_digest

SCRIPT = '''
import numba
import helper

RATE, LEGEND = 0.5, "mine"
SETTINGS = {"steps": [1, 2]}

class Walker:
    def step(self):
        return "left"

@numba.njit
def compiled():
    return 7

def unused():
    return "unused"

def job(seed, depth=3):
    """What it does."""
    import late
    return [RATE, SETTINGS, Walker().step(), compiled(), helper.used(), late.VALUE]  # a remark
'''
FILES = {
    "script": SCRIPT,
    "helper": "def used():\n    return 'near'\n\ndef other():\n    return 'far'\n",
    "late": "VALUE = 'soon'\n",
}


@pytest.fixture
def digest_after(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def digest(old, new):
        modules = {}
        for name in ("late", "helper", "script"):
            source, path = FILES[name].replace(old, new), tmp_path / f"{name}.py"
            path.write_text(source)
            modules[name] = module = types.ModuleType(name)
            module.__file__ = str(path)
            if name != "late":
                monkeypatch.setitem(sys.modules, name, module)
                exec(compile(source, path, "exec"), vars(module))
        return job_digest(modules["script"].job)

    return digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.5", "0.25"),
        ("[1, 2]", "[1, 3]"),
        ("left", "right"),
        ("return 7", "return 8"),
        ("depth=3", "depth=4"),
        ("near", "nearer"),
        ("soon", "sooner"),
    ],
)
def test_what_the_job_uses_counts(digest_after, old, new):
    assert digest_after(old, new) != digest_after(old, old)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"mine"', '"ours"'),
        ('"unused"', '"idle"'),
        ("What it does", "Its purpose"),
        ("a remark", "another\n\n"),
        ("\nRATE", "\n\n\nNEW = 1\nRATE"),
        ("far", "farther"),
    ],
)
def test_nothing_else_does(digest_after, old, new):
    assert any(old in source for source in FILES.values())
    assert digest_after(old, new) == digest_after(old, old)


def test_a_distribution_counts_by_its_parameters_and_not_by_numpys_global_state():
    def digest(distribution):
        return job_digest(lambda: distribution.mean())

    first = digest(scipy.stats.norm(0, 1))
    scipy.stats.norm.rvs()
    assert first == digest(scipy.stats.norm(0, 1)) != digest(scipy.stats.norm(0, 2))

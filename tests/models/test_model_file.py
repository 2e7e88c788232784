"""A model's file gives the same model, in every released format."""

import pickle

import numpy as np
import pytest
from scipy import stats

from ttopt_nb import Choice, Integer, Log, cross, load_model

# The samples are models of `mixed`: format 1 on SPACE with 9 levels, and format 2 on UNCERTAIN.
SPACE = {"r": Log(0.1, 10), "n": Integer(1, 4), "kind": Choice(["a", (1, 2), None]), "x": (-1, 1)}
UNCERTAIN = SPACE | {"r": stats.lognorm(0.5), "n": stats.binom(3, 0.5, loc=1)}
POINT = {"r": 0.7, "n": 3, "kind": "a", "x": 0.1}


def mixed(p):
    return np.log(p["r"]) ** 2 * p["n"] + (p["kind"] == "a") * p["x"] ** 3


@pytest.mark.parametrize(
    ("version", "mean"), [(1, 2.5 * np.log(10) ** 2 / 3), (2, 2.5 * 0.25)], ids=["v1", "v2"]
)
def test_the_samples_open_and_can_be_saved_again(root, tmp_path, version, mean):
    stored = load_model(root / f"tests/samples/model_v{version}.npz")
    stored.save(tmp_path / "f.npz")
    for model in stored, load_model(tmp_path / "f.npz"):
        assert model(POINT) == pytest.approx(mixed(POINT)) and model.mean() == pytest.approx(mean)
        assert model.minima()[1] == pytest.approx([-1])
        assert model.success and model.error < 1e-8 and model.nfev > 0


@pytest.mark.parametrize("levels", [None, 12, {"x": 5}])
def test_a_model_survives_its_file_and_a_pickle(tmp_path, levels):
    whole = cross(mixed, UNCERTAIN | {"x": stats.beta(2, 3)}, levels=levels, rng=0)
    rest = {"r": 0.7, "n": 3, "x": 0.1}
    for model, point in (whole, POINT), (whole.given({"kind": "a"}), rest):
        model.save(tmp_path / "f.npz")
        for twin in load_model(tmp_path / "f.npz"), pickle.loads(pickle.dumps(model)):
            assert (twin(point), twin.mean(), repr(twin)) == (
                model(point),
                model.mean(),
                repr(model),
            )
            np.testing.assert_equal(twin.sobol(), model.sobol())


def test_a_refusal_of_minima_is_stored(tmp_path):
    model = cross(
        lambda x: np.exp(80 * x.prod(axis=1)), [(-1, 1)] * 2, tolerance=1e-3, batched=True, rng=0
    )
    model.save(tmp_path / "f.npz")
    with pytest.raises(ValueError, match="cannot find its minima"):
        load_model(tmp_path / "f.npz").minima()


def test_names_and_labels_from_numpy_are_stored(tmp_path):
    names, labels = np.array(["a", "b", "c"]), np.array(["tin", "steel"])
    entries = [(0, 1), Choice(labels), Choice([(np.int64(1), np.float32(2)), (np.bool_(1), 0)])]
    bounds = dict(zip(names, entries, strict=True))
    cross(lambda p: p["a"] * len(p["b"]) + p["c"][1], bounds).save(tmp_path / "f.npz")
    model = load_model(tmp_path / "f.npz")
    assert model({"a": 0.5, "b": "tin", "c": (1, 2)}) == pytest.approx(3.5)


def test_what_a_file_cannot_hold_or_does_not(tmp_path, root):
    path, sample = tmp_path / "f.npz", root / "tests/samples/model_v2.npz"
    with pytest.raises(ValueError, match=r"bounds\[0\] has \[<built-in"):
        cross(lambda x: x[0]([1, 2]), [Choice([min, max])]).save(path)
    path.write_bytes(sample.read_bytes()[:-30])
    for other in path, root / "tests/samples/policy_v2.npz":
        with pytest.raises(ValueError, match="damaged or not a model"):
            load_model(other)
    with np.load(sample) as stored:
        fields = dict(stored)
    for name in "probabilities_0", "probabilities_1", "cores", "chebyshev":
        np.savez(path, **fields | {name: fields[name][:-1]})
        with pytest.raises(ValueError, match="damaged or not a model"):
            load_model(path)
    np.savez(path, **fields | {"model_version": 3})
    with pytest.raises(ValueError, match="model format 3"):
        load_model(path)


def test_save_replaces_only_a_model(tmp_path):
    np.savez(tmp_path / "data.npz", x=[1, 2])
    with pytest.raises(FileExistsError, match="not a model"):
        cross(sum, [(0, 1)]).save(tmp_path / "data.npz")
    assert np.load(tmp_path / "data.npz")["x"].tolist() == [1, 2]

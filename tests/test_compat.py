import numpy as np
import pytest

from ttopt_nb import TensorTrain
from ttopt_nb.compat import TTOpt, ttopt_init


def bowl(points):
    return np.square(points - 0.5).sum(axis=-1)


def test_a_program_for_0_6(capsys):
    heard = []
    tto = TTOpt(
        f=lambda points: (bowl(points), points[:, 0] * 10),
        d=4,
        a=-1.0,
        b=[2, 2, 2, 2],
        p=2,
        q=12,
        evals=2.0e3,
        name="Bowl",
        callback=heard.append,
        x_opt_real=np.full(4, 0.5),
        y_opt_real=0.0,
        with_opt=True,
        with_log=True,
        with_full_info=True,
    )
    tto.optimize(rank=4, seed=1)
    assert (
        tto.k_evals == tto.k_total == sum(tto.evals_opt_list) == sum(map(len, tto.I_list)) == 2000
    )
    assert tto.y_opt == bowl(tto.x_opt) == tto.y_opt_list[-1] == tto.e_y < 1e-6
    np.testing.assert_allclose(tto.x_opt, -1 + 3 * tto.i_opt / 4095)
    x, y, i, extra, calls = heard[-1]["last"]
    assert (y, extra, list(i)) == (tto.y_opt, x[0] * 10, list(tto.i_opt))
    assert 0 < calls <= 2000
    assert len(tto.x_opt_list) == len(tto.i_opt_list) == len(tto.y_opt_list)
    assert 0 < tto.t_evals_mean < tto.t_total_mean
    assert tto.info().startswith("Bowl-4d    | evals=2.00e+03 | t_all=")
    assert "e_x=" in capsys.readouterr().out


def test_a_program_for_0_5():
    tto = TTOpt(
        bowl,
        3,
        -1,
        2,
        n=[7, 13, 4],
        evals=300,
        is_vect=False,
        x_min_real=[0.5, 0.5, 0],
        y_min_real=0.25,
    )
    tto.minimize(rmax=3)
    assert (tto.y_min, tto.e_y, tto.y_min_list[-1], sum(tto.evals_min_list)) == (0.25, 0, 0.25, 300)
    assert (list(tto.i_min[:2]), list(tto.x_min[:2])) == ([3, 6], [0.5, 0.5])


@pytest.mark.parametrize("search", [TTOpt.maximize, lambda tto: tto.optimize(is_max=True)])
@pytest.mark.parametrize(("with_cache", "calls"), [(False, 500), (True, 60)])
def test_a_tensor_smaller_than_the_budget(search, with_cache, calls):
    table = np.random.default_rng(0).normal(size=(3, 4, 5))
    tto = TTOpt(
        lambda i: table[tuple(i.T)],
        3,
        n=table.shape,
        evals=500,
        is_func=False,
        with_cache=with_cache,
    )
    search(tto)
    assert tto.y_opt == table[tuple(tto.i_opt)] == table.max()
    assert tto.k_evals == calls


@pytest.mark.parametrize("is_vect", [False, True])
def test_none_stops_an_unlimited_run(is_vect):
    seen = []

    def limited(points):
        if len(seen) < 100:
            seen.extend(np.atleast_1d(bowl(points)))
            return bowl(points)
        return None

    tto = TTOpt(limited, 2, 0, 1, n=4, evals=1e99, is_vect=is_vect)
    tto.optimize()
    assert (tto.k_evals, tto.y_opt) == (len(seen), min(seen))


@pytest.mark.parametrize(
    ("grid", "digits"), [({"n": 8}, [6, 1]), ({"p": 2, "q": 3}, [0, 1, 1, 1, 0, 0])]
)
def test_y0_points_at_the_first_call(grid, digits):
    tto = TTOpt(lambda i: i.sum(axis=1), 2, evals=1, is_func=False, **grid)
    tto.optimize(
        Y0=[
            np.eye(size)[digit].reshape(1, -1, 1) for size, digit in zip(tto.n, digits, strict=True)
        ]
    )
    assert list(tto.i_opt) == [6, 1]


def test_ttopt_init():
    cores, ranks = ttopt_init([3, 4, 5], 2, with_rank=True)
    assert ([core.shape for core in cores], ranks) == (
        [(1, 3, 2), (2, 4, 2), (2, 5, 1)],
        [1, 2, 2, 1],
    )
    assert ttopt_init([3, 4, 5], rmax=2, Y0=cores) is cores


@pytest.mark.parametrize("option", [{"fs_opt": None}, {"add_opt_rect": True}, {"rnak": 3}], ids=str)
def test_an_option_that_cannot_be_honoured_is_named(option):
    with pytest.raises((NotImplementedError, TypeError), match=next(iter(option))):
        TTOpt(bowl, 2, 0, 1, n=4, evals=10).optimize(**option)


def test_j0_gives_the_start_points():
    tto = TTOpt(lambda i: i.sum(axis=1), 3, n=9, evals=2, is_func=False, with_full_info=True)
    tto.optimize(2, J0=[None, [[7], [1]], [[7, 5], [1, 2]], None])
    assert np.vstack(tto.I_list)[:, :2].tolist() == [[7, 5], [1, 2]]


def test_max_cut_on_a_ring():
    for seed in range(20, 30):
        tto = TTOpt(
            lambda i: -(i != np.roll(i, 1, axis=1)).sum(axis=1), 60, n=2, evals=4096, is_func=False
        )
        tto.optimize(4, seed=seed)
        assert tto.y_opt == -60


def test_a_qubo_comes_in_batches_of_the_packages_size():
    matrix = np.random.default_rng(0).normal(size=(150, 150))
    tto = TTOpt(lambda i: (i @ matrix * i).sum(axis=1), 150, n=2, evals=2e4, is_func=False)
    tto.optimize(10)
    assert 100 <= len(tto.evals_opt_list) <= 110


@pytest.mark.parametrize("grid", [{"a": -1, "b": 1, "q": 60}, {"a": 1, "b": -1, "q": 30}], ids=str)
def test_very_fine_and_reversed_grids(grid):
    tto = TTOpt(bowl, 2, p=2, evals=2e4, **grid)
    tto.optimize()
    assert tto.y_opt < 1e-16
    assert tto.i_opt / 2 ** grid["q"] == pytest.approx(0.5 - 0.25 * grid["a"])


@pytest.mark.parametrize("method", ["comp_opt", "calc", "i2x"])
def test_an_override_that_would_be_ignored_is_named(method):
    with pytest.raises(NotImplementedError, match=method):
        type("Mine", (TTOpt,), {method: lambda *_: None})(bowl, 2, 0, 1, n=4, evals=9).optimize()


def test_rosenbrock_often_ends_below_the_packages_median():
    """About three runs in five do."""

    def rosenbrock(x):
        return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)

    searches = [TTOpt(rosenbrock, d=9, a=-2, b=2, n=20, evals=1e4) for _ in range(41)]
    for seed, search in enumerate(searches):
        search.optimize(rank=4, seed=seed)
    assert sum(search.y_opt <= 4.8 for search in searches) > len(searches) / 3


def test_a_random_tensors_maximum_is_found_as_by_the_package():
    shares = []
    for seed in range(20, 28):
        rng, ranks = np.random.default_rng(seed), [1, *[5] * 19, 1]
        tensor = TensorTrain(rng.normal(size=(ranks[k], 10, ranks[k + 1])) for k in range(20))
        search = TTOpt(tensor.__getitem__, d=20, n=10, evals=5e4, is_func=False)
        search.optimize(rank=4, is_max=True, seed=seed)
        shares.append(search.y_opt / tensor.maxima()[1][0])
        assert search.k_evals == 50_000
    assert np.mean(shares) > 0.75

import numpy as np
import pytest

from ttopt_nb import TensorTrain, minimize
from ttopt_nb.compat import TTOpt, ttopt, ttopt_find, ttopt_fs, ttopt_init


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


@pytest.mark.parametrize("method", ["comp_opt", "calc", "i2x", "_eval"])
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


@pytest.mark.parametrize("with_cache", [False, True])
@pytest.mark.parametrize(
    ("change", "best"),
    [({"a": 1.0, "b": 2.0}, 1.0), ({"f": lambda points: bowl(points + 0.5) + 7}, 0.0)],
    ids=["box", "function"],
)
def test_each_search_reports_its_own_best(change, best, with_cache):
    tto = TTOpt(bowl, 2, -1, 1, n=9, evals=81, with_cache=with_cache)
    tto.optimize()
    assert tto.y_opt == 0
    vars(tto).update(change, evals=162)
    tto.optimize()
    assert list(tto.x_opt) == [best, best]
    assert tto.y_opt == tto.f(tto.x_opt) > 0


def test_a_cache_spares_its_calls_and_holds_every_value():
    table = np.random.default_rng(0).normal(size=(4, 5, 6))

    def solved(evals, cache):
        tto = TTOpt(
            lambda i: (table[tuple(i.T)], i[:, 0]),
            3,
            n=table.shape,
            evals=evals,
            is_func=False,
            with_cache=True,
            with_opt=True,
        )
        tto.cache, tto.cache_opt = cache
        tto.optimize()
        return tto

    first = solved(50, ({}, {}))
    second = solved(1000, (dict(first.cache), dict(first.cache_opt)))
    assert (second.k_evals, second.y_opt) == (70, table.min())
    assert second.opt_opt == second.i_opt[0]
    for index in np.ndindex(table.shape):
        key = second.i2s(index)
        assert (second.cache[key], second.cache_opt[key]) == (table[index], index[0])


def test_the_packages_own_cache_is_read():
    package = pytest.importorskip("ttopt")
    arguments = {"d": 3, "a": -1.0, "b": 2.0, "p": 2, "q": 6, "with_cache": True}
    theirs = package.TTOpt(bowl, evals=300, **arguments)
    theirs.optimize()
    ours = TTOpt(bowl, evals=1, with_full_info=True, **arguments)
    ours.cache = dict(theirs.cache)
    ours.optimize()
    assert ours.y_opt <= min(theirs.cache.values())
    assert ours.I_list[0][0].tolist() not in [ours.s2i(key).tolist() for key in theirs.cache]
    assert list(ours.n_func) == list(theirs.n_func)


@pytest.mark.parametrize("evals", [0, None])
def test_a_short_batch_stops_an_unlimited_run(evals):
    seen = []

    def limited(points):
        values = bowl(points)[: 250 - len(seen)]
        seen.extend(values)
        return values

    tto = TTOpt(limited, 3, 0, 1, p=2, q=20, evals=evals)
    tto.optimize()
    assert (tto.k_evals, tto.y_opt) == (250, min(seen))


def test_one_value_for_a_whole_batch_is_refused():
    with pytest.raises(ValueError, match="one for each point"):
        TTOpt(lambda points: bowl(points).sum(), 3, 0, 1, n=9, evals=99).optimize()


def test_an_override_on_the_instance_is_named():
    tto = TTOpt(bowl, 2, 0, 1, n=4, evals=9)
    tto._eval = lambda indices: indices.sum(axis=1)
    with pytest.raises(NotImplementedError, match="_eval"):
        tto.optimize()


@pytest.mark.parametrize("is_max", [False, True])
def test_the_plain_functions_agree_with_the_packages(is_max):
    package = pytest.importorskip("ttopt")
    table, heard = np.random.default_rng(1).normal(size=(4, 5, 6)), []

    def entries(indices, i_opt, y_opt, opt_opt):
        heard.append((y_opt, opt_opt))
        return table[tuple(indices.T)], 2 * table[tuple(indices.T)]

    index, value = ttopt(entries, table.shape, 2, 200, is_max=is_max)
    assert value == table[tuple(index)] == (table.max() if is_max else table.min())
    assert (heard[0], heard[-1]) == ((None, None), (value, 2 * value))

    rows, values = np.arange(6).reshape(3, 2), np.array([2.0, -1.0, 5.0])
    for so_far in (None, -3.0, -1.0, 5.0, 9.0):
        arguments = rows, values, "abc", [7, 7], so_far, "z", is_max
        np.testing.assert_equal(ttopt_find(*arguments), package.ttopt_find(*arguments))
    for rate in (None, 0, 0.5):
        np.testing.assert_allclose(ttopt_fs(values, 1, rate), package.ttopt_fs(values, 1, rate))


def test_the_published_search_is_that_of_minimize():
    tto = TTOpt(bowl, 3, -1, 2, p=2, q=10, evals=2000, search="paper", with_full_info=True)
    tto.optimize(rank=3, seed=5)
    points = []
    minimize(
        lambda batch: points.append(batch.copy()) or bowl(batch),
        [(-1, 2)] * 3,
        method="paper",
        levels=2**10,
        rank=3,
        budget=2000,
        batched=True,
        rng=5,
    )
    np.testing.assert_allclose(-1 + 3 * np.vstack(tto.I_list) / 1023, np.vstack(points), atol=1e-14)
    assert tto.info().endswith("search=paper")


def test_alpine_on_a_fine_grid_ends_in_its_widest_basins():
    """Of each variable's many zeros, the package finds the two where the grid has under 1e-6."""

    def alpine(x):
        return np.abs(x * np.sin(x) + 0.1 * x).sum(axis=1)

    searches = [TTOpt(alpine, d=10, a=-10, b=10, p=2, q=20, evals=1e5) for _ in range(9)]
    for seed, search in enumerate(searches):
        search.optimize(rank=4, seed=seed)
    assert np.median([search.y_opt for search in searches]) < 1e-5

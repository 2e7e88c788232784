"""Jobs of a few calls that pass their results on as `known`, as a study passes on its trials."""

import numpy as np
import pytest

from ttopt_nb import Log, minimize


@pytest.mark.parametrize(
    ("fun", "bounds", "calls"),
    [
        (lambda x: np.sum((x - 1) ** 2), [(-5, 5)] * 3, 1),
        (lambda x: np.sum((np.log10(x) + 3) ** 2), [Log(1e-9, 10)] * 3, 4),
    ],
)
def test_they_gain_as_an_unbroken_run_does(spy, fun, bounds, calls):
    lowest = []
    for study in range(5):
        seen = spy(fun)
        for job in range(100 // calls):
            points = np.reshape(seen.points, (-1, 3))
            known = points, [fun(point) for point in points]
            result = minimize(seen, bounds, known=known, budget=calls, rng=1000 * study + job)
        lowest.append(result.fun)
    assert np.median(lowest) < 0.05  # random search has about 1.5

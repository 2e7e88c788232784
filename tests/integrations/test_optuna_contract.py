"""The cases that Optuna offers to the authors of samplers."""

import pytest

cases = pytest.importorskip("optuna.testing.pytest_samplers")


class TestSampler(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.SingleOnlySamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        from ttopt_nb.integrations import TTOptSampler

        return TTOptSampler

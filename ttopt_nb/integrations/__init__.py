"""The search inside other libraries: `TTOptSampler` for Optuna, and `scipy_method`."""

from typing import TYPE_CHECKING, Any

from ttopt_nb.integrations.scipy_minimize import scipy_method

if TYPE_CHECKING:
    from ttopt_nb.integrations.optuna_sampler.sampler import TTOptSampler

__all__ = ["TTOptSampler", "scipy_method"]


def __getattr__(name: str) -> Any:
    if name != "TTOptSampler":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from ttopt_nb.integrations.optuna_sampler.sampler import TTOptSampler
    except ModuleNotFoundError as error:
        advice = 'TTOptSampler needs Optuna. In the checkout: pip install -e ".[optuna]"'
        raise ModuleNotFoundError(advice, name=error.name) from error
    return TTOptSampler

"""Quantized control policies for Gymnasium tasks. Only the names in `__all__` are public."""

from ttopt_nb.rl.compiled_task import CompiledTask
from ttopt_nb.rl.policy import load_policy
from ttopt_nb.rl.problem import PolicyProblem
from ttopt_nb.rl.quantize import quantize
from ttopt_nb.rl.train import train

__all__ = ["CompiledTask", "PolicyProblem", "load_policy", "quantize", "train"]

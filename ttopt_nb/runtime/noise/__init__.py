"""The parts of a run with `noisy=True`, which `noisy_run.py` puts together."""

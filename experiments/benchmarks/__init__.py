"""The parts of suites.py, speed.py and rl_device.py, which measure what the paper does not."""

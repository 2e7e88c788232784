"""The figures that Sozykin et al. (NeurIPS 2022) print, to stand beside ours."""

from ttopt_nb.functions import PAPER_FUNCTIONS

TASKS = ["Swimmer-v5", "LunarLanderContinuous-v3", "InvertedPendulum-v5", "HalfCheetah-v5"]
PARTITION_FUNCTIONS = ["Ackley", "Rastrigin", "Rosenbrock", "Schwefel"]


def _named(names: list[str], numbers: str) -> dict[str, float]:
    return dict(zip(names, map(float, numbers.split()), strict=True))


# Method, then function: d = 10, 1e5 calls.
ERRORS = {
    key: _named(PAPER_FUNCTIONS, numbers)
    for key, numbers in {
        "ttopt-paper": "3.9e-6 2.9e-7 1.8e-12 4.4e-15 2.8e-2 1.1e-1 5.5e-9 4.6e-11 1.8e-1 1.3e-4",
        "ga": "9.7e-2 8.4e-3 5.8e-3 2.0e0 3.9e-4 1.0e1 1.2e-1 7.9e-1 6.2e-3 4.2e3",
        "openes": "1.8e-1 1.2e-2 1.7e-2 2.0e0 1.2e-3 9.7e0 3.8e0 2.1e0 1.8e-2 4.2e3",
        "cmaes": "5.1e287 3.1e-1 9.3e-77 2.0e0 7.6e289 1.9e1 5.5e-2 9.3e1 5.3e289 1.7e282",
        "de": "1.1e0 4.3e-2 3.3e-2 9.0e-5 1.8e-1 2.6e-1 2.0e-1 6.2e0 6.6e-1 3.8e2",
        "noisy-bandit": "1.5e1 6.5e0 3.9e1 1.2e-1 2.4e1 6.6e0 2.6e10 6.3e1 3.4e0 3.2e3",
        "pso": "1.2e1 5.3e0 3.5e1 9.8e-2 2.0e1 2.5e-1 2.0e10 2.3e1 5.1e-1 2.9e3",
        "bfgs": "1.9e1 2.1e0 1.9e1 4.3e-13 1.2e-2 6.4e0 2.4e-5 7.0e1 4.2e0 2.1e3",
        "l-bfgs": "1.9e1 1.9e0 4.0e-10 4.3e-13 1.2e-2 4.5e0 4.5e-10 7.0e1 4.2e0 2.1e3",
        "cg": "1.9e1 3.4e0 nan 0.0e0 2.0e-2 4.4e0 2.9e-12 7.0e1 4.2e0 2.1e3",
        "newton-cg": "1.9e1 3.4e0 1.7e-19 0.0e0 7.4e-2 6.4e0 2.1e-12 7.0e1 4.2e0 2.2e3",
        "newton": "1.9e1 2.2e0 1.1e11 0.0e0 3.2e-2 6.4e0 2.8e-24 7.0e1 4.2e0 2.1e3",
        "trust-ncg": "1.9e1 6.5e0 2.4e-10 4.0e-12 4.8e0 4.4e0 1.2e-14 7.0e1 4.2e0 2.1e3",
        "trust-exact": "1.9e1 7.0e0 3.2e-13 4.0e-12 6.1e1 2.6e0 5.3e-11 7.0e1 4.2e0 2.1e3",
    }.items()
}
# The same runs, on the authors' laptop.
SECONDS = {
    key: _named(PAPER_FUNCTIONS, numbers)
    for key, numbers in {
        "ttopt-paper": "2.61 2.44 2.45 2.52 2.40 2.48 2.39 2.60 2.32 2.44",
        "ga": "6.21 4.56 5.09 4.87 5.85 5.69 5.05 5.04 5.04 4.70",
        "openes": "2.62 1.08 1.62 1.08 2.41 2.04 1.30 1.39 1.62 1.12",
        "cmaes": "10.36 8.50 9.40 9.13 12.86 9.76 9.04 9.13 11.15 8.86",
        "de": "38.91 38.06 51.05 39.48 41.35 41.40 41.34 41.31 37.97 38.64",
        "noisy-bandit": "45.23 46.98 37.50 45.91 48.03 37.16 40.05 44.95 44.06 46.91",
        "pso": "47.19 47.04 45.50 43.39 46.80 44.97 46.46 42.78 43.15 47.13",
        "bfgs": "0.01 0.02 0.03 0.00 0.02 0.01 0.04 0.01 0.01 0.00",
        "l-bfgs": "0.01 0.06 0.05 0.00 0.01 0.02 0.02 0.01 0.01 0.01",
        "cg": "0.01 0.07 nan 0.00 0.01 0.05 0.02 0.01 0.03 0.00",
        "newton-cg": "0.01 0.06 0.04 0.00 0.01 0.06 0.01 0.00 0.02 0.01",
        "newton": "0.01 0.02 0.01 0.00 0.01 0.10 0.01 0.01 0.01 0.00",
        "trust-ncg": "0.01 0.12 0.04 0.00 0.02 0.03 0.01 0.00 0.02 0.01",
        "trust-exact": "0.02 12.97 0.06 0.00 0.06 0.05 0.02 0.01 0.01 0.01",
    }.items()
}
# Bits, then function, without quantization.
PLAIN_ERRORS = {
    key: _named(PAPER_FUNCTIONS, numbers)
    for key, numbers in {
        8: "1.2e0 2.0e-2 0.0e0 7.7e-5 1.0e0 9.8e-2 9.4e1 8.0e-1 4.2e-1 4.5e-1",
        10: "1.6e1 4.2e0 3.0e1 2.6e-1 5.7e1 2.0e0 1.9e10 4.7e1 1.5e0 1.1e3",
        12: "1.9e1 1.5e1 5.0e8 5.1e-1 1.4e2 5.7e0 5.1e10 9.8e1 3.5e0 2.6e3",
        14: "2.0e1 1.9e1 9.9e17 5.9e-1 1.7e2 5.9e0 6.3e10 1.2e2 3.8e0 3.2e3",
        16: "2.0e1 1.9e1 1.2e10 6.7e-1 2.2e2 7.8e0 7.1e10 1.6e2 4.4e0 3.6e3",
        18: "2.1e1 2.3e1 1.7e16 8.0e-1 3.0e2 8.4e0 8.9e10 1.8e2 4.5e0 3.7e3",
        20: "2.1e1 2.8e1 5.5e16 8.3e-1 3.3e2 8.4e0 1.2e11 1.9e2 4.4e0 3.7e3",
    }.items()
}
# The same with binary digits.
QUANTIZED_ERRORS = {
    key: _named(PAPER_FUNCTIONS, numbers)
    for key, numbers in {
        8: "1.2e0 2.3e-2 0.0e0 7.7e-5 1.0e0 1.6e-1 9.4e1 8.0e-1 3.9e-1 4.5e-1",
        10: "1.8e-1 8.2e-3 6.9e-5 4.8e-6 2.1e-1 7.1e-2 5.2e0 5.0e-2 1.2e-1 2.8e-2",
        12: "3.5e-2 1.8e-3 0.0e0 3.0e-7 3.9e-2 4.3e-2 2.6e-1 3.1e-3 8.7e-2 1.0e-2",
        14: "8.2e-3 7.8e-4 2.7e-7 1.9e-8 2.6e-2 8.9e-2 2.2e-2 1.9e-4 1.2e-1 3.8e-4",
        16: "2.0e-3 1.3e-4 1.2e-9 1.2e-9 2.2e-2 7.1e-2 9.4e-4 1.2e-5 1.4e-1 1.6e-4",
        18: "5.0e-4 3.3e-5 1.1e-9 7.3e-11 3.0e-2 3.8e-2 3.7e-5 7.6e-7 1.4e-1 1.3e-4",
        20: "1.3e-4 1.2e-5 0.0e0 4.5e-12 1.7e-2 6.8e-2 5.9e-6 4.7e-8 1.1e-1 1.3e-4",
    }.items()
}
# The minimum of Michalewicz is not known in higher dimensions.
SCALABLE_FUNCTIONS = [name for name in PAPER_FUNCTIONS if name != "Michalewicz"]
# Dimension, then function: 1e4 d calls.
DIMENSION_ERRORS = {
    key: _named(SCALABLE_FUNCTIONS, numbers)
    for key, numbers in {
        10: "3.9e-6 2.9e-7 2.3e-12 4.4e-15 2.5e-2 5.5e-9 4.6e-11 3.4e-1 1.3e-4",
        50: "3.9e-6 3.7e-6 4.9e-10 2.2e-14 3.7e-2 8.9e-8 2.3e-10 9.3e-1 6.4e-4",
        100: "3.9e-6 5.2e-6 1.1e-9 4.4e-14 3.7e-2 3.4e-7 4.6e-10 2.2e0 1.3e-3",
        500: "3.9e-6 2.1e-5 4.7e-9 1.0e0 3.7e-2 5.6e2 2.3e-9 1.0e1 6.4e-3",
    }.items()
}
# The same runs.
DIMENSION_SECONDS = {
    key: _named(SCALABLE_FUNCTIONS, numbers)
    for key, numbers in {
        10: "3.1 2.5 2.6 2.5 2.5 2.5 2.5 2.5 2.6",
        50: "37.8 36.3 36.8 35.6 36.1 35.6 35.6 36.0 35.7",
        100: "131.0 129.5 132.6 129.2 130.4 130.2 130.1 130.6 130.0",
        500: "3153.5 3153.1 3205.4 3131.1 3132.2 3123.7 3124.0 3157.4 3140.7",
    }.items()
}
# Method, then function.
PARTITION_ERRORS = {
    key: _named(PARTITION_FUNCTIONS, numbers)
    for key, numbers in {
        "ttopt-paper": "3.9e-6 4.6e-11 3.9e-1 8.4e-2",
        "dsoo": "4.0e-10 2.0e0 8.1e0 5.3e2",
        "soo": "9.0e-10 2.29e0 7.0e2 5.2e2",
        "logo": "1.2e-9 3.44e1 7.9e0 5.3e2",
        "random": "1.1e1 2.29e0 1.5e0 1.2e3",
    }.items()
}
# Levels and method, then task: the mean of seven seeds.
RETURNS = {
    key: _named(TASKS, numbers)
    for key, numbers in {
        (3, "ttopt-paper"): "357.50 290.29 1000.00 4211.02",
        (3, "ga"): "349.91 283.05 893.00 2495.37",
        (3, "cmaes"): "342.31 214.55 721.00 2549.83",
        (3, "openes"): "318.39 114.97 651.86 2423.16",
        (256, "ttopt-paper"): "311.82 286.87 1000.00 2935.90",
        (256, "ga"): "359.79 213.75 222.86 3085.80",
        (256, "cmaes"): "340.54 221.95 621.00 2879.46",
        (256, "openes"): "109.39 73.08 224.71 1691.22",
    }.items()
}
# Their standard deviations.
RETURN_DEVIATIONS = {
    key: _named(TASKS, numbers)
    for key, numbers in {
        (3, "ttopt-paper"): "6.59 24.40 0.00 211.94",
        (3, "ga"): "10.04 16.28 283.10 185.11",
        (3, "cmaes"): "36.07 93.79 335.37 501.08",
        (3, "openes"): "44.61 113.48 436.37 602.43",
        (256, "ttopt-paper"): "29.61 21.65 0.00 544.11",
        (256, "ga"): "4.21 99.67 342.79 842.76",
        (256, "cmaes"): "78.90 133.80 472.81 929.55",
        (256, "openes"): "40.11 163.33 217.51 976.96",
    }.items()
}
# The mean batch of TTOpt, from the table of the RL settings.
BATCHES = dict(zip(TASKS, [55, 53, 57, 120], strict=True))
# ARS's published policies, before and after tuning.
TUNED_RETURNS = {
    "Ant-v5": (4972, 5040),
    "HalfCheetah-v5": (6528, 6840),
    "Hopper-v5": (3765, 3296),
    "Humanoid-v5": (11440, 11560),
    "Swimmer-v5": (354, 362),
    "Walker2d-v5": (11520, 11216),
}

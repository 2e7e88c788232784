"""`TTOptSampler`: the default search, replayed from the trials of an Optuna study.

From the bottom up: `ranges` and `outcomes` read Optuna's objects, `history` keeps what the trials
have shown, `search` runs the search over that, `replay` feeds both with one trial after another,
and `sampler` is the class that Optuna calls.
"""

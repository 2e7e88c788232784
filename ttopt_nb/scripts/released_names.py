"""How release 0.1 stored the runs of the scripts in experiments/, so that `--reuse` finds them.

A record's file name holds a digest of its job's name and of its settings, and some of both have
changed since.
"""

from typing import Any

_JOBS = {  # today's name, then the stored one
    "search_runs": "ttopt_runs",
    "method_run": "baseline_run",
    "policy_runs": "policy_run",
    "finetune_run": "finetune_run",
    "ars_run": "ars_run",
    "bbob_run": "bbob_run",
    "binary_runs": "binary_runs",
    "constrained_run": "constrained_run",
    "glass_run": "glass_run",
    "mixint_run": "mixint_run",
    "pbo_run": "pbo_run",
    "pipeline_run": "pipeline_run",
    "sampler_run": "sampler_run",
}
_METHODS = {
    "adaptive": "ttopt",
    "adaptive-grid": "ttopt",
    "adaptive-coarse": "ttopt-coarse",
    "adaptive + polish": "ttopt + polish",
    "bit-annealing": "annealing",
}
_UNSAID = {"starts": "fixed", "unseen": 20, "scale_actions": False}  # most scripts left these out
_HAD_A_POPULATION = ("ga", "cmaes", "openes", "ga-raced", "cmaes-raced", "openes-raced")


def as_released(job: str, settings: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The job's name and the settings, in each form in which that release may have stored a run."""
    if job not in _JOBS or not isinstance(method := settings.get("method"), str):
        return []
    stored: dict[str, Any] = settings | {"method": _METHODS.get(method, method)}
    forms = [stored]
    if job == "search_runs" and method == "plain":
        stored["base"] = stored.get("levels")
    if job == "policy_runs" and "task" in stored:
        task = stored.pop("task")
        if method == "ttopt-paper":
            base = 3 if stored["levels"] == 3 else 2
            stored |= {"search": "paper-rl", "rank": task["rank"], "base": base}
        if method == "adaptive-coarse":
            stored["coarse_levels"] = 4
        if method in _HAD_A_POPULATION:
            stored["population"] = task["population"]
        for name, value in _UNSAID.items():
            if stored[name] == value:
                forms += [{key: form[key] for key in form if key != name} for form in forms]
    if job == "finetune_run" and "origin" in stored and method in ("adaptive", "ttopt-paper"):
        stored["method"] = stored.pop("origin")
        if method == "ttopt-paper":
            stored["search"] = "paper-rl"
    if stored.get("tuning") == {"runner_up": False}:
        stored["tuning"] = {"rival": False}
    if stored.get("masses") == "today":
        del stored["masses"]
    return [(_JOBS[job], form) for form in forms]

"""Redirects for the modules that users' old pickles name, and that have since moved."""

from sat_env.seam.packages import moved

_MOVED = {
    "baselines.policies.bandwidth": "baselines.policies.paper.bandwidth",
    "baselines.policies.beams": "baselines.policies.paper.cell_model",
    "baselines.policies.genetic": "baselines.policies.paper.genetic",
    "baselines.policies.lower_bound": "baselines.policies.optimisers",
    "baselines.policies.mapping": "baselines.policies.paper.mapping",
    "baselines.policies.optimised": "baselines.policies.optimisers",
    "baselines.policies.power": "baselines.policies.paper.power",
    "baselines.study.failures": "baselines.evaluation.study.failures",
}


def redirect_moved_modules() -> None:
    """Make each old module's name lead to the module that took its place."""
    for old, new in _MOVED.items():
        moved(old, new)

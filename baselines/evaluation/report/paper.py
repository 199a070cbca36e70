"""The published means of Ramírez, Mosquera and Alagha (arXiv:2109.09385), over 500 draws each."""

from baselines.evaluation.study.results import Results
from sat_env import System

# The metrics that the paper publishes, with their decimals there.
PAPER_DECIMALS = {"nqu": 3, "nu": 3, "offered_gbps": 3, "min_rate_mbps": 2}
# Their means, in that order, by traffic and method.
PUBLISHED: dict[tuple[str, str], tuple[float, float, float, float]] = {
    ("ht", "pow"): (0.162, 0.337, 4.511, 10.41),
    ("ht", "bw"): (0.134, 0.269, 4.979, 6.59),
    ("ht", "bw-pow"): (0.088, 0.218, 5.323, 9.41),
    ("ht", "map"): (0.113, 0.248, 5.116, 11.72),
    ("ht", "bw-map"): (0.084, 0.219, 5.312, 12.63),
    ("hs", "bw"): (0.253, 0.388, 4.164, 0.88),
    ("hs", "bw-pow"): (0.189, 0.321, 4.624, 2.47),
    ("hs", "bw-map"): (0.126, 0.284, 4.874, 10.72),
    ("whs", "bw"): (0.172, 0.336, 4.515, 9.5),
    ("whs", "bw-pow"): (0.11, 0.278, 4.913, 12.7),
    ("whs", "bw-map"): (0.112, 0.256, 5.059, 12.13),
}


def published(results: Results, traffic: str, policy: str) -> dict[str, float]:
    """Return the paper's means, if it ran this policy on the same system and traffic."""
    profile = results.scenario.traffic[traffic]
    same_problem = results.scenario.system == System() and results.settings.steps is None
    if not same_problem or not isinstance(profile, str):
        return {}
    means = PUBLISHED.get((profile, str(results.references.get(policy))))
    return dict(zip(PAPER_DECIMALS, means, strict=True)) if means else {}

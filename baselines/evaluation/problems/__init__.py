"""The table of the problems that can be evaluated, by the names that `sat_env` gives them."""

from baselines.evaluation.problems.allocation import ALLOCATION
from baselines.evaluation.problems.hopping import HOPPING
from baselines.evaluation.study.problem import EvaluatedProblem

EVALUATED_PROBLEMS: dict[str, EvaluatedProblem] = {"allocation": ALLOCATION, "hopping": HOPPING}

"""What training and loading an agent need to know of each of sat-env's problems.

The other files never ask which problem they have. They read or call its record in `PROBLEMS`.
"""

from agents.problems.allocation import ALLOCATION
from agents.problems.hopping import HOPPING
from agents.problems.record import AgentProblem

PROBLEMS: dict[str, AgentProblem] = {"allocation": ALLOCATION, "hopping": HOPPING}
"""The problems that have agents, by their names in sat-env's table of problems."""


def agent_problem(name: str) -> AgentProblem:
    """Return the record of one of sat-env's problems, or raise ValueError if it has no agents."""
    if name not in PROBLEMS:
        raise ValueError(
            f"sat-env has no agents for the {name} problem, only for {' and '.join(PROBLEMS)}; "
            "train on its environment with a library of your choice"
        )
    return PROBLEMS[name]

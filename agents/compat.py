"""All that exists only so that users' old pickles of agents still open.

A pickle names each class and function by its module, and stores attributes by name. A saved
Stable-Baselines3 model does the same for its policy's class. So these must keep their paths and
the names of their attributes, or else be redirected here:

- in `agents.agent`, `agents.hopping_agent` and `agents.graph_policy`: the classes;
- in `agents.networks`: `Actor`, the four networks, `GraphAgent`, `GraphActor`, `Weights` and
  `Stage`. `RowNetwork` must also be found in `agents.networks.row` itself, and `Weights` in
  `agents.networks.graph.network`;
- in `agents.adapters`: the classes of `hopping`, `model_agent`, `saved_models`, `stand_in`,
  `vec_env` and `wrappers`, and the functions `wrappers._from_parts`, `as_policy` and
  `make_vec_env`.
"""

from typing import Any

import numpy as np


def predict_of_first_release(policy: Any, normaliser: Any, observations: np.ndarray) -> np.ndarray:
    """Act for an agent that `as_policy` made in the first release.

    Its pickle names this function `agents.agent._predict`, and holds a Stable-Baselines3 policy
    and its `VecNormalize`, or None.
    """
    if normaliser is not None:
        observations = normaliser.normalize_obs(observations)
    return policy.predict(observations, deterministic=True)[0]


def row_network_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled `RowNetwork`'s attributes under their present names."""
    return {"sizes" if name == "layout" else name: value for name, value in state.items()}

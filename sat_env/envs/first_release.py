"""Works out an environment's state from the internal objects that the first release pickled."""

from typing import Any

import numpy as np

from sat_env.model.traffic.first_release import dynamics_of, traffic_of


def environment_state(state: dict[str, Any]) -> dict[str, Any]:
    old, interface = vars(state["_batch"]), state.pop("interface")
    system, rules = state.pop("system"), vars(old["problem"])["rules"]
    if "_observation" in state:  # The single environment.
        observation = state.pop("_observation")
        state["_observations"] = None if observation is None else observation[None]
    started = state["_observations"] is not None
    problem = {name: getattr(interface, name) for name in ("dynamic", "payload", "control")}
    problem |= {"traffic": traffic_of(rules.source, system), "system": system}
    problem["dynamics"] = dynamics_of(rules.motion) if interface.dynamic else None

    def batch(arrays: Any) -> dict[str, Any]:
        users, in_force = arrays.users._asdict(), arrays.in_force._asdict()
        members = np.full(old["slots"], started)
        cohort = {"problem": problem, "members": members, "users": users, "in_force": in_force}
        return {"threads": old["threads"], "episode": arrays.process._asdict(), "cohorts": [cohort]}

    if "_decision" in state:
        before, action = state.pop("_decision") or (None, None)
        state |= {"_last_action": action, "_history": {}}
        if before is not None:
            actions = [interface.normalise(action)[None]]
            state["_history"] = {"start": batch(before), "actions": actions}
    state |= {"_spec": state.pop("spec", None), "_seeded": started}
    return state | {"_batch": batch(old["state"]), "_version": 1}

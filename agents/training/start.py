"""`--from`: the agent that a run starts from, and whether the run can use its weights."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents import stored
from agents.agent import beams_of, same_layout
from agents.observation_check import Observation, ObservationCheck
from agents.run_settings import NETWORKS, ON_POLICY
from agents.stored import AgentSpec, Arrays
from agents.training import folder as folders
from agents.training.run_spec import RunSpec


@dataclass(frozen=True)
class StartingAgent:
    """An agent to start from.

    `run` is the plain recipe in its folder and `command` what began it. Both are empty for an
    agent without its run, such as a shipped one.
    """

    name: str
    folder: Path
    spec: AgentSpec
    run: dict[str, Any]
    command: str

    @classmethod
    def named(cls, name: str) -> "StartingAgent":
        if name.lower().endswith(".zip"):
            raise ValueError("--from takes a shipped agent or a run's folder, not a saved model")
        folder = stored.folder_of(name)
        spec = stored.read_spec(stored.files_in(folder)[0])
        if not (folder / folders.RECIPE).exists():
            return cls(name, folder, spec, {}, "")
        record = folders.read_record(folder)
        return cls(name, folder, spec, record["recipe"], record["command"])

    def weights_for(self, recipe: RunSpec) -> Arrays:
        """Return the weights that a run of this recipe begins with, or refuse the recipe.

        PPO and A2C take the agent's own. The other algorithms would soon lose a good actor to an
        untrained critic, so they take all the networks in the run's checkpoint.
        """
        from agents.networks.actor import rebuild

        self._require_same_observation(recipe.scenario.observation)
        self._require_fit(recipe.spec)
        with stored.reading(self.folder / stored.WEIGHTS):
            weights = stored.read_arrays(self.folder / stored.WEIGHTS)
            rebuild(recipe.spec, weights)  # Refuses damaged weights.
        if recipe.algorithm in ON_POLICY:
            return weights
        checkpoint = self.folder / folders.CHECKPOINT
        if self.run.get("algorithm") != recipe.algorithm or not checkpoint.is_file():
            raise ValueError(
                f"{recipe.algorithm} also needs its other networks, so it starts only from a run "
                f"of {recipe.algorithm} with its {folders.CHECKPOINT}, which {self.name} is not"
            )
        with stored.reading(checkpoint):
            arrays = stored.read_arrays(checkpoint)
        return {name: value for name, value in arrays.items() if name.startswith("policy/")}

    def _require_same_observation(self, function: Observation | None) -> None:
        if self.spec.observation is not None:
            ObservationCheck.read(self.folder, self.spec.observation).recognised(
                function, self.name
            )
        elif function is not None:
            raise ValueError(
                f"{self.name} reads the built-in features; leave out --observation or --from"
            )

    def _require_fit(self, wanted: AgentSpec) -> None:
        network = NETWORKS[self.spec.network]
        if self.spec.dynamic != wanted.dynamic and not network.suits_episodes_too:
            kind, fix = ("", "add") if self.spec.dynamic else ("not ", "leave out")
            raise ValueError(f"{self.name} was {kind}trained on episodes; {fix} --steps")
        tied_to = network.tied_to
        theirs, ours = _traits(self.spec), _traits(wanted)
        for name in ("network", "width", "depth", *tied_to):
            if theirs[name] != ours[name]:
                raise ValueError(
                    f"{self.name} has {name} {theirs[name]}, but this run has {ours[name]}, so "
                    "its weights do not fit; make them equal, or leave out --from"
                )
        if "beams" in tied_to and not same_layout(self.spec.system, wanted.system):
            raise ValueError(
                f"{self.name} was trained for {beams_of(self.spec.system)}, but this run has other "
                f"beams: {beams_of(wanted.system)}; give its scenario's flags, or leave out --from"
            )


def _traits(spec: AgentSpec) -> dict[str, Any]:
    """Return all that a network's weights may be tied to."""
    system = spec.system
    return vars(spec) | {
        "beams": system.beams,
        "carriers_per_colour": system.carriers_per_colour,
        "users": system.users if spec.control == "user" else None,
        "deadline_slots": spec.hopping and spec.hopping.deadline_slots,
    }

"""`--from`: the agent that a run starts from, and whether the run can use its weights."""

import json
from dataclasses import dataclass
from pathlib import Path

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

    Attributes:
        name: What `--from` was given.
        record: Its training run. That is None for an agent without one, such as a shipped agent.
    """

    name: str
    folder: Path
    spec: AgentSpec
    record: folders.RunRecord | None

    @classmethod
    def named(cls, name: str) -> "StartingAgent":
        if name.lower().endswith(".zip"):
            raise ValueError("--from takes a shipped agent or a run's folder, not a saved model")
        folder = stored.folder_of(name)
        spec_file, *_ = stored.files_in(folder)
        spec = stored.read_spec(spec_file)
        has_run = (folder / folders.RECORD).exists()
        return cls(name, folder, spec, folders.read_record(folder) if has_run else None)

    def weights_for(self, run: RunSpec) -> Arrays:
        """Return the weights that a run begins with, or refuse the run.

        PPO and A2C take the agent's own. The other algorithms would soon lose a good actor to an
        untrained critic, so they take all the networks in the run's checkpoint.
        """
        from agents.networks.actor import rebuild

        self._require_same_observation(run.scenario.observation)
        self._require_fit(run.agent_spec)
        with stored.reading(self.folder / stored.WEIGHTS):
            weights = stored.read_arrays(self.folder / stored.WEIGHTS)
            rebuild(run.agent_spec, weights)  # Refuses damaged weights.
        if run.algorithm in ON_POLICY:
            return weights
        checkpoint = self.folder / folders.CHECKPOINT
        same_algorithm = self.record and self.record.fields["algorithm"] == run.algorithm
        if not same_algorithm or not checkpoint.is_file():
            raise ValueError(
                f"{run.algorithm} also needs its other networks, so it starts only from a run "
                f"of {run.algorithm} with its {folders.CHECKPOINT}, which {self.name} is not"
            )
        with stored.reading(checkpoint):
            arrays = stored.read_arrays(checkpoint)
        return {name: value for name, value in arrays.items() if name.startswith("policy/")}

    def _require_same_observation(self, function: Observation | None) -> None:
        if self.spec.observation is not None:
            check = ObservationCheck.read(self.folder, self.spec.observation)
            check.recognised(function, self.name)
        elif function is not None:
            raise ValueError(
                f"{self.name} reads the built-in features; leave out --observation or --from"
            )

    def _require_fit(self, wanted: AgentSpec) -> None:
        network = NETWORKS[self.spec.network]
        if self.spec.dynamic != wanted.dynamic and not network.suits_episodes_too:
            if self.spec.dynamic:
                raise ValueError(f"{self.name} was trained on episodes; add --steps")
            raise ValueError(f"{self.name} was not trained on episodes; leave out --steps")
        theirs = _traits(self.spec)
        ours = _traits(wanted)
        for name in ("network", "width", "depth", *network.tied_to):
            if theirs.get(name) != ours.get(name):
                remedy = "make them equal"
                if hasattr(self.spec.problem_settings, name):
                    remedy = f"use --set {name}={json.dumps(theirs[name])}"
                raise ValueError(
                    f"{self.name} has {name} {theirs[name]}, but this run has {ours[name]}, so "
                    f"its weights do not fit; {remedy}, or leave out --from"
                )
        if "beams" in network.tied_to and not same_layout(self.spec.system, wanted.system):
            raise ValueError(
                f"{self.name} was trained for {beams_of(self.spec.system)}, but this run has other "
                f"beams: {beams_of(wanted.system)}; give its scenario's flags, or leave out --from"
            )


def _traits(spec: AgentSpec) -> dict[str, object]:
    """Return all that a network's weights may be tied to."""
    traits = dict(vars(spec))
    if spec.problem_settings is not None:
        traits |= vars(spec.problem_settings)
    traits["beams"] = spec.system.beams
    traits["carriers_per_colour"] = spec.system.carriers_per_colour
    traits["users"] = spec.system.users if spec.control == "user" else None
    return traits

"""How a stored agent was trained, so that an evaluation can tell the seeds of one method."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents import stored
from agents.training import folder as folders
from agents.training.function_samples import Samples, changed_role
from sat_env.seam.commands import Scenario, differences, from_plain, scenario_fields, to_plain


@dataclass(frozen=True)
class Provenance:
    """How an agent was trained, apart from the run's length.

    It comes from `run.json`. Without that file, it holds the little that `agent.json` shows.

    Attributes:
        traits: Each setting of the training, by name. A user's function appears as its name.
        fingerprints: The fingerprints of the traffic and reward functions, by role.
        samples: What those functions returned, if the run recorded that.
        seed: The run's seed, if it is known and the run started from no other agent.
    """

    traits: dict[str, Any]
    fingerprints: dict[str, str] = field(default_factory=dict)
    samples: Samples = field(default_factory=dict)
    seed: int | None = None

    @classmethod
    def read(cls, folder: Path) -> "Provenance":
        """Read it from an agent's folder. This runs none of the user's code."""
        spec = stored.read_spec(folder / stored.SPEC)
        traits = _traits_of_agent(spec)
        agents_scenario = Scenario(
            spec.system, problem=spec.problem, settings=spec.problem_settings
        )
        system_traits = scenario_fields(agents_scenario, episodes=False)
        if not (folder / folders.RECORD).exists():
            return cls(traits | system_traits)

        record = folders.read_record(folder)
        run = record.fields
        with stored.reading(folder / folders.RECORD):
            # The round trip gives a default to each field that is newer than the run.
            scenario = to_plain(from_plain(run["scenario"]))
            settings = dict(vars(folders.settings_in(run, spec.network)))
            seed = None if run["start"] else int(run["seed"])
            (traffic,) = scenario["traffic"]
        del settings["timesteps"]
        parts = {"traffic": folders.unlabelled(traffic), "reward": scenario.get("reward", "nqu")}

        traits["algorithm"] = run["algorithm"]
        traits["steps"] = run["steps"]
        traits |= {role: _identity(part) for role, part in parts.items()}
        traits["start"] = "another agent" if run["start"] else "random weights"
        traits |= system_traits
        if run["steps"]:
            traits |= scenario["dynamics"]
        traits |= settings
        fingerprints = {
            role: str(part["fingerprint"]) for role, part in parts.items() if _is_function(part)
        }
        return cls(traits, fingerprints, record.samples, seed)

    def differences(self, other: "Provenance") -> list[str]:
        """Return a phrase for each difference, in what is known of both.

        A function's fingerprint changes with any edit to its file, so its values come first.
        """
        if found := differences(self.traits, other.traits):
            return [difference.as_contrast() for difference in found]
        if self.samples and other.samples:
            role = changed_role(self.samples, other.samples)
            return [f"the {role} function returned other values"] if role else []
        return [f"the {role} function's code differs" for role in self.edited(other)]

    def edited(self, other: "Provenance") -> list[str]:
        """Return the roles of the functions whose files differ."""
        found = differences(self.fingerprints, other.fingerprints)
        return [difference.name for difference in found]


def _traits_of_agent(spec: stored.AgentSpec) -> dict[str, Any]:
    return {
        "payload": spec.payload,
        "control": spec.control,
        "network": spec.network,
        "width": spec.width,
        "depth": spec.depth,
        "episodes": spec.dynamic,
        # Loading an agent compares its observation function with the one that is handed over.
        "observation": "your own" if spec.observation else "built in",
    }


def _is_function(part: object) -> bool:
    return isinstance(part, dict) and part.get("role") in ("traffic", "reward")


def _identity(part: object) -> object:
    """Return a stored traffic or reward in a form that does not depend on where its file lies."""
    if not isinstance(part, dict) or "role" not in part:
        return part
    return part["name"] if _is_function(part) else f"{part['name']} ({part['fingerprint']})"

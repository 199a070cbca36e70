"""How a stored agent was trained, in order to tell the seeds of one method from other agents."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agents import stored
from agents.training import folder as folders
from agents.training.function_samples import Sample, changed_role
from sat_env.seam.commands import from_plain, plain_fields, to_plain

_LONGEST_SHOWN = 40


@dataclass(frozen=True)
class Provenance:
    """An agent's recipe but for its length, or without `run.json`, what `agent.json` shows of it.

    Attributes:
        traits: Plain values by name. The user's functions are there by their names.
        fingerprints: Those of the traffic and reward functions, by role.
        sample: What those functions returned, if the run recorded that.
        seed: The run's seed, if it is known and the run started from no other agent.
    """

    traits: dict[str, Any]
    fingerprints: dict[str, str] = field(default_factory=dict)
    sample: Sample = field(default_factory=dict)
    seed: int | None = None

    @classmethod
    def read(cls, folder: Path) -> "Provenance":
        """Read it from an agent's folder. This runs none of the user's code."""
        spec = stored.read_spec(folder / stored.SPEC)
        traits = {name: getattr(spec, name) for name in ("payload", "control", "network", "width")}
        traits |= {"depth": spec.depth, "episodes": spec.dynamic}
        # Loading an agent compares its observation function with the one that is handed over.
        traits["observation"] = "your own" if spec.observation else "built in"
        problem = plain_fields(spec.system) | (plain_fields(spec.hopping) if spec.hopping else {})
        if not (folder / folders.RECIPE).exists():
            return cls(traits | problem)
        record = folders.read_record(folder)
        with stored.reading(folder / folders.RECIPE):
            recipe = record["recipe"]
            # The round trip gives a default to each field that is newer than the run.
            scenario = to_plain(from_plain(recipe["scenario"]))
            settings = dict(vars(folders.settings_in(recipe, spec.network)))
            seed = None if recipe["start"] else int(recipe["seed"])
            (traffic,) = scenario["traffic"]
        del settings["timesteps"]
        (users,) = (value for key, value in traffic.items() if key != "label")
        parts = {"traffic": users, "reward": scenario.get("reward", "nqu")}
        functions = {role: part for role, part in parts.items() if _is_function(part)}
        traits |= {name: recipe[name] for name in ("algorithm", "steps")}
        traits |= {role: _identity(part) for role, part in parts.items()}
        traits["start"] = "another agent" if recipe["start"] else "random weights"
        traits |= problem | (scenario["dynamics"] if recipe["steps"] else {}) | settings
        fingerprints = {role: str(part["fingerprint"]) for role, part in functions.items()}
        return cls(traits, fingerprints, record["sample"], seed)

    def differences(self, other: "Provenance") -> list[str]:
        """Return a phrase for each difference, in what is known of both.

        A function's fingerprint changes with any edit to its file, so its values come first.
        """
        shared = [name for name in self.traits if name in other.traits]
        pairs = [(name, self.traits[name], other.traits[name]) for name in shared]
        if found := [_phrase(*pair) for pair in pairs if pair[1] != pair[2]]:
            return found
        if self.sample and other.sample:
            role = changed_role(self.sample, other.sample)
            return [f"the {role} function returned other values"] if role else []
        return [f"the {role} function's code differs" for role in self.edited(other)]

    def edited(self, other: "Provenance") -> list[str]:
        """Return the roles of the functions whose files differ."""
        ours = self.fingerprints.items()
        return [role for role, code in ours if other.fingerprints.get(role, code) != code]


def _is_function(part: Any) -> bool:
    return isinstance(part, dict) and part.get("role") in ("traffic", "reward")


def _identity(part: Any) -> Any:
    """Return a stored traffic or reward in a form that does not depend on where its file lies."""
    if not isinstance(part, dict) or "role" not in part:
        return part
    return part["name"] if _is_function(part) else f"{part['name']} ({part['fingerprint']})"


def _phrase(name: str, *values: Any) -> str:
    ours, theirs = ("none" if value is None else str(value) for value in values)
    if max(len(ours), len(theirs)) > _LONGEST_SHOWN:
        return f"{name} differs"
    return f"{name} is {ours} and {theirs}"

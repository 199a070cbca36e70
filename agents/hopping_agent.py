"""`HoppingAgent`: a trained network as a policy that turns the queues into the cells to light."""

import functools
import warnings
from dataclasses import dataclass, field, replace

from agents.agent import Agent
from sat_env import Hopping, Queues, Snapshot, System
from sat_env.seam.hopping import NEEDS_FLEXIBLE_POWER, HoppingInterface, Lighting, hopping_arrays
from sat_env.seam.model import checks

_cached_interface = functools.lru_cache(maxsize=16)(HoppingInterface)


@dataclass(frozen=True, eq=False, repr=False)
class HoppingAgent(Agent):
    """An agent that was trained in `BeamHopping-v0` with the settings `hopping`.

    `predict` takes the observations of the agent's `system`. An agent that was trained with fixed
    power always gives the even power.

    Attributes:
        hopping: The settings that it was trained with.
        any_cells: Whether it has the same network for every cell, and so fits any layout.
    """

    hopping: Hopping = field(default_factory=Hopping)
    any_cells: bool = False

    def __call__(self, queues: Queues) -> Lighting:  # type: ignore[override]
        if isinstance(queues, Snapshot):
            raise TypeError("this agent is for beam hopping: it takes Queues, not a Snapshot")
        system = checks.instance("queues", queues, Queues).snapshot.system
        self._require_fit(system, queues.hopping)
        interface = _cached_interface(system, self._with_its_power(queues.hopping), self.control)
        batch_of_one = interface.observe(queues)[None]
        actions = self.act(batch_of_one)
        return interface.decode(queues, actions[0])

    def check(self, system: System, hopping: Hopping | None = None) -> None:  # type: ignore[override]
        """Raise ValueError if the agent cannot act here; warn if it was trained elsewhere."""
        hopping = hopping or self.hopping
        self._require_fit(system, hopping)
        differing = checks.differing_fields(self.system, system)
        differing += checks.differing_fields(self.hopping, self._with_its_power(hopping))
        if differing:
            warnings.warn(
                f"the agent was trained with other {', '.join(differing)}, so it may do poorly",
                stacklevel=2,
            )

    def _interface_on(self, system: System) -> HoppingInterface:  # type: ignore[override]
        return _cached_interface(system, self.hopping, self.control)

    def _with_its_power(self, hopping: Hopping) -> Hopping:
        """Return a scenario's settings, with the kind of power that the agent was trained with."""
        if hopping.flexible_power == self.hopping.flexible_power:
            return hopping
        return replace(hopping, flexible_power=self.hopping.flexible_power)

    def _require_fit(self, system: System, hopping: Hopping) -> None:
        """Refuse a scenario whose observations or actions are not those of the training."""
        if self.hopping.flexible_power and not hopping.flexible_power:
            raise ValueError(f"the agent chooses powers, which {NEEDS_FLEXIBLE_POWER}")
        # Each size as it was in training, and as it is now.
        sizes = {"deadline_slots": (self.hopping.deadline_slots, hopping.deadline_slots)}
        if not self.any_cells:
            sizes["beams"] = (self.system.beams, system.beams)
        if self.control == "pattern":
            sizes["lit_beams"] = (
                hopping_arrays(self.hopping, self.system).lit_beams,
                hopping_arrays(hopping, system).lit_beams,
            )
        for name, (trained, given) in sizes.items():
            if trained != given:
                raise ValueError(
                    f"the agent was trained for {name}={trained}, but this scenario has {given}; "
                    f"{self._REMEDY}"
                )
        if not self.any_cells and system is not self.system:
            self._require_same_layout(system)

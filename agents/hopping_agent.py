"""Trained agents as policies for beam hopping: functions from the queues to the lit cells."""

import functools
import warnings
from dataclasses import dataclass, field
from typing import Any

from agents.agent import Agent, beams_of, same_layout
from sat_env import Hopping, Queues, Snapshot, System
from sat_env.seam.hopping import HoppingInterface, hopping_arrays
from sat_env.seam.model import IntArray, checks

_interface = functools.lru_cache(maxsize=16)(HoppingInterface)


@dataclass(frozen=True, eq=False)
class HoppingAgent(Agent):
    """An agent that was trained in `BeamHopping-v0` with the settings `hopping`.

    If it has the same network for every cell, it is for `any_cells`. `predict` takes the
    observations of its own `system`.
    """

    hopping: Hopping = field(default_factory=Hopping)
    any_cells: bool = False

    _problem = "hopping"

    def __call__(self, queues: Queues) -> IntArray:  # type: ignore[override]
        if isinstance(queues, Snapshot):
            raise TypeError("this agent is for beam hopping: it takes Queues, not a Snapshot")
        system = checks.instance("queues", queues, Queues).snapshot.system
        self._require_fit(system, queues.hopping)
        interface = _interface(system, queues.hopping, self.control)
        return interface.decode(queues, self.act(interface.observe(queues)[None])[0])

    def check(self, system: System, hopping: Hopping | None = None) -> None:  # type: ignore[override]
        """Raise ValueError if the agent cannot act here; warn if it was trained elsewhere."""
        hopping = hopping or self.hopping
        self._require_fit(system, hopping)
        other = checks.differing_fields(self.system, system)
        if other := other + checks.differing_fields(self.hopping, hopping):
            message = f"the agent was trained with other {', '.join(other)}, so it may do poorly"
            warnings.warn(message, stacklevel=2)

    def _interface_on(self, system: System) -> Any:
        return _interface(system, self.hopping, self.control)

    def _require_fit(self, system: System, hopping: Hopping) -> None:
        sizes = {"deadline_slots": (self.hopping.deadline_slots, hopping.deadline_slots)}
        if not self.any_cells:
            sizes["beams"] = self.system.beams, system.beams
        if self.control == "pattern":
            both = hopping_arrays(self.hopping, self.system), hopping_arrays(hopping, system)
            sizes["lit_beams"] = both[0].lit_beams, both[1].lit_beams
        for name, (ours, theirs) in sizes.items():
            if ours != theirs:
                raise ValueError(
                    f"the agent was trained for {name}={ours}, but this scenario has {theirs}; "
                    f"{self._REMEDY}"
                )
        if not (self.any_cells or system is self.system or same_layout(self.system, system)):
            raise ValueError(
                f"the agent was trained for {beams_of(self.system)}, but this scenario has other "
                f"beams: {beams_of(system)}; {self._REMEDY}"
            )

"""One pass through the graph network, from observations to actions, in NumPy or in torch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.networks.graph import draft as drafts
from agents.networks.graph.arrays import Array, library_of
from agents.networks.graph.draft import Draft
from agents.networks.graph.inputs import Inputs, inputs_of
from agents.networks.graph.layers import Stage, run_stage
from agents.networks.graph.weights import Weights
from agents.networks.graph.wiring import Wiring, wiring_of
from sat_env.seam.model import Interface, geometry_of

_LEAST_HEADROOM = 1e-6  # The least divisor, for an amplifier whose limit is its even share.


class NetworkPass(NamedTuple):
    """One pass through the network, in two halves, so that a learner can choose the plan between.

    `plan` chooses the carriers, and `finish` the powers and the transfers. Those two read only the
    payload from the interface, so their batch may also hold other systems than the interface's.
    """

    weights: Weights
    interface: Interface
    wiring: Wiring
    inputs: Inputs

    @classmethod
    def over(cls, weights: Weights, interface: Interface, observations: Array) -> "NetworkPass":
        """Prepare a pass over a batch of observations, which it treats as one large system."""
        wiring = wiring_of(interface.system, len(observations))
        if not isinstance(observations, np.ndarray):
            from agents.networks.graph.tensors import wiring_for_torch  # This imports torch.

            wiring = wiring_for_torch(wiring, observations.device)
        beams, boundaries = interface.graph.split(observations)
        beams = beams.reshape(-1, beams.shape[2])
        boundaries = boundaries.reshape(-1, boundaries.shape[2])
        inputs = inputs_of(wiring, beams, boundaries)
        if not interface.sizes.transfers:  # The payload lets no demand cross a boundary.
            inputs = inputs._replace(crossing=0 * inputs.crossing)
        return cls(weights, interface, wiring, inputs)

    def plan(self, clip: Callable[[Array], Array] = drafts.clip_to_band) -> Draft:
        """Return a draft whose carriers fit the band, but are not yet whole."""
        beams = self.inputs.beams
        xp = library_of(beams)
        draft = Draft(
            hidden=beams @ self.weights.embed[: beams.shape[1]],
            wishes=xp.zeros_like(beams[:, :2]),  # For carriers and for power.
            carriers=xp.ones_like(self.inputs.demand),
            flow=xp.zeros_like(self.inputs.crossing[:, 0]),
        )
        *planning_stages, _ = self.weights.stages
        for stage in planning_stages:
            draft = self._run(stage, draft)
            if self.interface.sizes.carriers:
                wanted = 1 + draft.wishes[:, drafts.CARRIER_WISH]
                draft = draft._replace(carriers=drafts.within_band(self.wiring, wanted, clip))
        return draft

    def finish(self, draft: Draft, carriers: Array) -> Draft:
        """Return the draft with these carriers, and with wishes and flows that suit them."""
        return self._run(self.weights.stages[-1], draft._replace(carriers=carriers))

    def action(self, draft: Draft) -> Array:
        """Return the batch of actions that a finished draft means.

        In episodes, the entry that means "change nothing" is always off.
        """
        xp = library_of(draft.flow)
        system = self.interface.system
        sizes = self.interface.sizes
        batch = len(draft.carriers) // system.beams

        # In an action, a power of -1 is none, 0 is the even share and 1 is the amplifier's limit.
        power, _ = drafts.power_and_gain(self.wiring, draft)
        above = power - 1
        headroom = (self.wiring.power_limit - 1).clip(min=_LEAST_HEADROOM)
        power = xp.where(above > 0, above / headroom, above)
        first_beam_of_amplifier = geometry_of(system).amplifier_beams[:, 0]
        power = power.reshape(batch, -1)[:, first_beam_of_amplifier]

        can_move = drafts.available_demand(draft.flow, self.inputs.crossing) > 0
        transfers = drafts.transfers_of(draft.flow, self.inputs.crossing) * can_move
        transfers = transfers.reshape(batch, len(transfers) // batch)
        carriers = draft.carriers.reshape(batch, -1)
        # A part that the payload lacks has the size 0, and so drops out.
        parts = [
            carriers[:, : sizes.carriers] - 1,
            power[:, : sizes.power],
            transfers[:, : sizes.transfers],
            -xp.ones_like(power[:, : sizes.keep]),
        ]
        return xp.concat(parts, axis=1).clip(-1, 1)

    def _run(self, stage: Stage, draft: Draft) -> Draft:
        free_power = self.interface.sizes.power > 0
        return run_stage(stage, self.wiring, self.inputs, draft, free_power)


def act(weights: Weights, interface: Interface, observations: Array) -> Array:
    """Return the actions for a batch of observations, without exploration."""
    network_pass = NetworkPass.over(weights, interface, observations)
    draft = network_pass.plan()
    carriers = drafts.whole(network_pass.wiring, draft.carriers)
    return network_pass.action(network_pass.finish(draft, carriers))

"""The graph network's weights, and one pass through them from observations to actions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor, nn

from agents.networks.graph import draft as drafts
from agents.networks.graph.arrays import Array, library_of
from agents.networks.graph.draft import Draft
from agents.networks.graph.inputs import BEAM_IN_FORCE, BEAM_INPUTS, Inputs, inputs_of
from agents.networks.graph.layers import Stage, new_matrix, new_round, new_stage, run_stage
from agents.networks.graph.wiring import Wiring, wiring_of
from sat_env.seam.model import Interface, geometry_of

_STAGES = 3


class Weights(NamedTuple):
    """A network's weights, all as tensors or all as NumPy arrays. They suit any system."""

    embed: Array
    stages: Sequence[Stage]


class GraphNetwork(nn.Module):
    """Holds the weights of three stages of `depth` rounds each, and acts through an interface."""

    def __init__(self, interface: Interface, width: int, depth: int) -> None:
        super().__init__()
        self.interface = interface
        self.embed = new_matrix(BEAM_INPUTS, width, unused=BEAM_IN_FORCE)
        self.stages = nn.ModuleList(new_stage(width) for _ in range(_STAGES))
        self.rounds = nn.ModuleList(new_round(width) for _ in range(_STAGES * depth))

    def weights(self, convert: Callable[[Tensor], Array] = lambda tensor: tensor) -> Weights:
        """Return the weights by stage and round, each passed through `convert`."""

        def by_name(part: nn.Module) -> dict[str, Array]:
            return {name: convert(tensor) for name, tensor in part.named_parameters()}

        rounds = [by_name(part) for part in self.rounds]
        depth = len(rounds) // _STAGES
        stages = [
            Stage(by_name(part), rounds[index * depth : (index + 1) * depth])
            for index, part in enumerate(self.stages)
        ]
        return Weights(convert(self.embed), stages)

    def forward(self, observations: Tensor) -> Tensor:
        return act(self.weights(), self.interface, observations)


class NetworkPass(NamedTuple):
    """One pass through the network, in two halves, so that a learner can choose the plan between.

    The *levels* are the powers and the transfers. Of the interface, `plan` and `finish` use only
    the payload, so for those the batch may hold other systems.
    """

    weights: Weights
    interface: Interface
    wiring: Wiring
    inputs: Inputs

    @classmethod
    def over(cls, weights: Weights, interface: Interface, observations: Array) -> "NetworkPass":
        """Lay a batch of the interface's observations side by side."""
        wiring = wiring_of(interface.system, len(observations))
        if isinstance(observations, Tensor):
            wiring = wiring.for_torch(observations.device)
        beams, boundaries = interface.graph.split(observations)
        beams = beams.reshape(-1, beams.shape[2])
        boundaries = boundaries.reshape(-1, boundaries.shape[2])
        inputs = inputs_of(wiring, beams, boundaries)
        if not interface.sizes.transfers:
            inputs = inputs._replace(crossing=0 * inputs.crossing)
        return cls(weights, interface, wiring, inputs)

    def plan(self, clip: Callable[[Array], Array] = drafts.clip_to_band) -> Draft:
        """Return a draft whose carriers fit the band, but are not yet whole."""
        beams = self.inputs.beams
        xp = library_of(beams)
        draft = Draft(
            hidden=beams @ self.weights.embed[: beams.shape[1]],
            wishes=xp.zeros_like(beams[:, :2]),
            carriers=xp.ones_like(self.inputs.demand),
            flow=xp.zeros_like(self.inputs.crossing[:, 0]),
        )
        for stage in self.weights.stages[:-1]:
            draft = self._run(stage, draft)
            if self.interface.sizes.carriers:
                wanted = 1 + draft.wishes[:, 0]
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
        headroom = (self.wiring.power_limit - 1).clip(min=1e-6)
        power = xp.where(above > 0, above / headroom, above)
        first_beam_of_amplifier = geometry_of(system).amplifier_beams[:, 0]
        power = power.reshape(batch, -1)[:, first_beam_of_amplifier]

        can_move = drafts.available_demand(draft.flow, self.inputs.crossing) > 0
        transfers = drafts.transfers_of(draft.flow, self.inputs.crossing) * can_move
        parts = [
            draft.carriers.reshape(batch, -1)[:, : sizes.carriers] - 1,
            power[:, : sizes.power],
            transfers.reshape(batch, len(transfers) // batch)[:, : sizes.transfers],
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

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
        stages, rounds = (
            [{name: convert(each) for name, each in part.named_parameters()} for part in parts]
            for parts in (self.stages, self.rounds)
        )
        depth = len(rounds) // _STAGES
        return Weights(
            convert(self.embed),
            [Stage(own, rounds[i * depth :][:depth]) for i, own in enumerate(stages)],
        )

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
        features = (each.reshape(-1, each.shape[2]) for each in interface.graph.split(observations))
        inputs = inputs_of(wiring, *features)
        if not interface.sizes.transfers:
            inputs = inputs._replace(crossing=0 * inputs.crossing)
        return cls(weights, interface, wiring, inputs)

    def plan(self, clip: Callable[[Array], Array] = drafts.clip_to_band) -> Draft:
        """Return a draft whose carriers fit the band, but are not yet whole."""
        beams, xp = self.inputs.beams, library_of(self.inputs.beams)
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
        xp, system = library_of(draft.flow), self.interface.system
        sizes, batch = self.interface.sizes, len(draft.carriers) // system.beams
        above = drafts.power_and_gain(self.wiring, draft)[0] - 1
        power = xp.where(above > 0, above / (self.wiring.power_limit - 1).clip(min=1e-6), above)
        power = power.reshape(batch, -1)[:, geometry_of(system).amplifier_beams[:, 0]]
        anyone = xp.where(draft.flow > 0, *self.inputs.crossing.T) > 0
        transfers = drafts.transfers_of(draft.flow, self.inputs.crossing) * anyone
        parts = [
            draft.carriers.reshape(batch, -1)[:, : sizes.carriers] - 1,
            power[:, : sizes.power],
            transfers.reshape(batch, len(transfers) // batch)[:, : sizes.transfers],
            -xp.ones_like(power[:, : sizes.keep]),
        ]
        return xp.concat(parts, axis=1).clip(-1, 1)

    def _run(self, stage: Stage, draft: Draft) -> Draft:
        return run_stage(stage, self.wiring, self.inputs, draft, self.interface.sizes.power > 0)


def act(weights: Weights, interface: Interface, observations: Array) -> Array:
    """Return the actions for a batch of observations, without exploration."""
    through = NetworkPass.over(weights, interface, observations)
    draft = through.plan()
    draft = through.finish(draft, drafts.whole(through.wiring, draft.carriers))
    return through.action(draft)

"""How the graph network explores, for policy gradients: Gaussian noise on each entry of the action.

The requests for carriers are drawn first. The means of the powers and transfers are then those that
suit the plan to which the requests round, so a new plan is not blamed for the old plan's levels.
"""

import torch
from torch import Tensor
from torch.distributions import Normal

from agents.networks.graph import draft as drafts
from agents.networks.graph.draft import Draft
from agents.networks.graph.forward import NetworkPass
from agents.networks.graph.network import GraphNetwork

RELATIVE_SPREADS = 1.0, 1.0, 2.0
"""How widely the carriers, the powers and the transfers are explored, at a `noise` of 1."""

# The demand that may typically cross a boundary each way. Where there is more, noise is gentler.
_USUAL_CROSSING = 0.1
_TRANSFER_SCALE_LIMITS = (0.1, 2)


class Exploration:
    """The distribution of the actions for a batch of observations.

    Each observation gets `plans` requests for carriers, and each of those `repeats` actions. They
    follow one another in a batch of actions. `spreads` are those of the carriers, the powers and
    the transfers. The entry that means "change nothing" is never explored.
    """

    def __init__(
        self,
        network: GraphNetwork,
        observations: Tensor,
        spreads: Tensor,
        plans: int = 1,
        repeats: int = 1,
    ) -> None:
        weights = network.weights()
        interface = network.interface
        self._sizes = interface.sizes
        self._repeats = repeats
        self._pass = NetworkPass.over(weights, interface, observations)
        self.draft = self._pass.plan()
        if plans > 1:  # The draft is the same for all plans of a state, so it is only repeated.
            states = len(observations)
            observations = observations.repeat_interleave(plans, 0)
            self._pass = NetworkPass.over(weights, interface, observations)
            self.draft = Draft._make(_repeated(part, states, plans) for part in self.draft)
        self._requests = self.draft.carriers.view(len(observations), -1) - 1

        boundaries = len(interface.system.boundaries)
        crossing = self._pass.inputs.crossing.mean(1).view(len(observations), boundaries)
        scales = (
            torch.ones_like(self._requests[:, : self._sizes.carriers]),
            torch.ones_like(self._requests[:, : self._sizes.power]),
            (_USUAL_CROSSING / crossing[:, : self._sizes.transfers]).clamp(*_TRANSFER_SCALE_LIMITS),
        )
        parts = [spread * scale for spread, scale in zip(spreads, scales, strict=True)]
        self._spreads = torch.cat(parts, dim=1).repeat_interleave(repeats, 0)

    def act(self, noise: Tensor) -> tuple[Tensor, Tensor]:
        """Return the actions for standard normal noise of their shape, and their log-probabilities.

        Actions that share a plan all take the carriers' noise of the first.
        """
        carriers = self._sizes.carriers
        explored = self._spreads.shape[1]
        steps = noise[:, :explored] * self._spreads
        first_of_each_plan = slice(None, None, self._repeats)
        steps[:, :carriers] = steps[first_of_each_plan, :carriers].repeat_interleave(
            self._repeats, 0
        )
        means = self._means(self._requests[:, :carriers] + steps[first_of_each_plan, :carriers])
        actions = torch.cat([means[:, :explored] + steps, means[:, explored:]], dim=1)
        return actions, self._log_prob(means, actions)

    def log_prob(self, actions: Tensor) -> Tensor:
        first_of_each_plan = actions[:: self._repeats]
        means = self._means(first_of_each_plan[:, : self._sizes.carriers])
        return self._log_prob(means, actions)

    def entropy(self) -> Tensor:
        return Normal(0.0, self._spreads).entropy().sum(1)

    def _log_prob(self, means: Tensor, actions: Tensor) -> Tensor:
        explored = self._spreads.shape[1]
        normal = Normal(means[:, :explored], self._spreads, validate_args=False)
        return normal.log_prob(actions[:, :explored]).sum(1)

    def _means(self, requests: Tensor) -> Tensor:
        """Return the mean actions, if these are the requests for carriers."""
        wiring = self._pass.wiring
        carriers = self._sizes.carriers
        plan = self.draft.carriers
        if carriers:
            wanted = 1 + requests.clamp(-1, 1).flatten()
            plan = drafts.whole(wiring, drafts.within_band(wiring, wanted))
        finished = self._pass.finish(self.draft, plan)
        levels = self._pass.action(finished)[:, carriers:]
        means = torch.cat([self._requests[:, :carriers], levels], dim=1)
        return means.repeat_interleave(self._repeats, 0)


def _repeated(values: Tensor, states: int, times: int) -> Tensor:
    """Repeat each state's rows, where the states lie one after another along the first axis."""
    by_state = values.unflatten(0, (states, len(values) // states))
    return by_state.repeat_interleave(times, 0).flatten(0, 1)

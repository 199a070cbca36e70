"""A network for a row of beams: every beam has the same weights, and left mirrors right."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import relu, silu

from agents import compat
from agents.networks.row.plan_distribution import PlanDistribution
from sat_env.seam.model import Interface
from sat_env.seam.model import observations as feature

# The order of a beam's features with left and right exchanged.
_MIRRORED = (
    *(feature.DEMAND, feature.USERS, feature.LINK),
    *(feature.RIGHT_DEMAND, feature.RIGHT_LINK, feature.LEFT_DEMAND, feature.LEFT_LINK),
    *(feature.CARRIERS, feature.POWER, feature.RIGHT_MOVED, feature.LEFT_MOVED),
    *(feature.RIGHT_ARRIVED, feature.LEFT_ARRIVED, feature.STARTED),
)

_HEAD_WIDTH = 32
_INITIAL_OUTPUT_SCALE = 0.05
_LEAST_SPREAD = 0.1  # A feature that hardly varies must not be magnified.
_SAME_SHARE = 1e-4  # Two shares that differ by less are equal but for rounding.
_SLOPE_OUTSIDE = 0.05

# Besides a correction for each number of carriers, a beam has four outputs that score them.
_SCORE_OUTPUTS = 4
# A beam's outputs for the levels: one for its amplifier's power, and two for each boundary.
_LEVEL_OUTPUTS = 5
_POWER = 0
_OUTER_BOUNDARY = slice(1, 3)
_INNER_BOUNDARY = slice(3, 5)
# A boundary's two are a push across it, and a vote for keeping the transfer that is in force.
_PUSH = 0
_KEEP_VOTE = 1


class RowNetwork(nn.Module):
    """Chooses a carrier plan, then the powers and transfers that suit that plan.

    The best allocation jumps when the best plan changes, which one smooth output cannot follow.
    So the plan is a discrete choice, and the rest (the *levels*) is a function of it.

    Each beam exchanges features with its *partner*, on the same amplifier, with its *outer*
    neighbour and with the row's mean. Odd beams see their observation mirrored, so that left
    always means outer: a mirrored row then gets exactly the mirrored action.
    """

    centre: Tensor
    spread: Tensor

    def __init__(self, interface: Interface, width: int, depth: int) -> None:
        super().__init__()
        self.sizes = interface.sizes
        self.dynamic = interface.dynamic
        self.beams = interface.system.beams
        self.per_colour = interface.system.carriers_per_colour
        features = interface.form.beam_features

        beam = torch.arange(self.beams)
        self._odd = (beam % 2 == 1)[:, None]
        self._partner = beam ^ 1  # Beams 0 and 1 are partners, then 2 and 3, and so on.
        # A beam at the end of the row counts as its own outer neighbour.
        self._outer = (2 * beam - self._partner).clamp(0, self.beams - 1)
        self._at_end = (self._outer == beam).float()[:, None]
        self._mirrored = torch.tensor(_MIRRORED[:features])
        # Each number of carriers that a beam could hold, over the uniform number.
        self._shares = torch.linspace(0, 2, 2 * self.per_colour + 1)

        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("spread", torch.ones(features))
        # A beam reads three beams: itself, its partner and its outer neighbour. The input that
        # follows its features says whether it is at an end of the row.
        self.embed = nn.Linear(3 * (features + 1), width)
        self.local = nn.ModuleList(nn.Linear(3 * width, width) for _ in range(depth))
        self.whole = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(depth))
        self.plan_out = nn.Linear(width, _SCORE_OUTPUTS + len(self._shares))
        self.level_state = nn.Linear(width, _HEAD_WIDTH)
        self.level_plan = nn.Linear(3, _HEAD_WIDTH, bias=False)
        self.level_hidden = nn.Linear(_HEAD_WIDTH, _HEAD_WIDTH)
        self.level_out = nn.Linear(_HEAD_WIDTH, _LEVEL_OUTPUTS)
        with torch.no_grad():  # Training starts from about the uniform allocation.
            for weights in (*self.plan_out.parameters(), *self.level_out.parameters()):
                weights.mul_(_INITIAL_OUTPUT_SCALE)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(compat.row_network_state(state))

    def standardise(self, observations: Tensor) -> None:
        """Fix the inputs' centre and spread from a sample of observations."""
        seen = self._facing(observations).flatten(0, 1)
        self.centre.copy_(seen.mean(0))
        self.spread.copy_(seen.std(0).clamp(min=_LEAST_SPREAD))

    def encode(self, observations: Tensor) -> Tensor:
        """Return each beam's features, of shape (states, beams, width)."""
        inputs = (self._facing(observations) - self.centre) / self.spread
        inputs = torch.cat([inputs, self._at_end.expand(len(inputs), -1, -1)], dim=2)
        hidden = self.embed(self._with_neighbours(inputs))
        for local, whole in zip(self.local, self.whole, strict=True):
            active = silu(hidden)
            hidden = hidden + local(self._with_neighbours(active))
            hidden = hidden + whole(active.mean(1, keepdim=True))
        return silu(hidden)

    def plans(self, observations: Tensor, hidden: Tensor) -> PlanDistribution:
        """Return the distribution over carrier plans.

        Each beam scores each number of carriers that it could hold. The score is a parabola around
        the number it wants, plus a free correction. In episodes, keeping the present number earns
        a bonus and each added carrier has a cost.
        """
        output_sizes = [1] * _SCORE_OUTPUTS + [len(self._shares)]
        outputs = self.plan_out(hidden).split(output_sizes, dim=2)
        wanted, sharpness, stay_bonus, carrier_cost, correction = outputs
        off_target = self._shares - 1 - wanted
        scores = 2 * correction - 5 * off_target**2 * sharpness.exp()
        if self.dynamic:
            beams = self._by_beam(observations)
            share_in_force = beams[..., feature.CARRIERS, None]
            gained = ((self._shares - share_in_force) * self.per_colour).round()
            inertia = 2 * stay_bonus * (gained == 0) - 2 * carrier_cost * relu(gained)
            scores = scores + inertia * beams[..., feature.STARTED, None]
        if not self.sizes.carriers:  # The payload allows only the uniform plan.
            even = self._shares.sub(1).abs() < _SAME_SHARE
            scores = torch.where(even, 0.0, -torch.inf).expand_as(scores)
        return PlanDistribution(scores)

    def levels(self, observations: Tensor, hidden: Tensor, plans: Tensor) -> Tensor:
        """Return the powers and transfers for each plan, of shape (states, plans, levels)."""
        carriers = (plans[..., None] / self.per_colour - 1) * 2
        mixed = self.level_state(hidden)[:, None] + self.level_plan(self._with_neighbours(carriers))
        mixed = mixed + self.level_hidden(silu(mixed))
        outputs = self.level_out(silu(mixed))
        even_beams = outputs[..., 0::2, _POWER]
        odd_beams = outputs[..., 1::2, _POWER]
        power = _soft_clip(even_beams + odd_beams)
        outer = outputs[..., _OUTER_BOUNDARY]
        inner = outputs[..., _INNER_BOUNDARY]
        # For each boundary, take the outputs of the beam on its left and of the beam on its right.
        from_left = torch.where(self._odd, outer, inner)[..., :-1, :]
        from_right = torch.where(self._odd, inner, outer)[..., 1:, :]
        transfers = _soft_clip(from_left[..., _PUSH] - from_right[..., _PUSH])
        if self.dynamic:  # Repeating the share in force is what avoids handovers.
            beams = self._by_beam(observations)[:, None]
            in_force = beams[..., :-1, feature.RIGHT_MOVED] - beams[..., 1:, feature.LEFT_MOVED]
            inertia = torch.sigmoid(from_left[..., _KEEP_VOTE] + from_right[..., _KEEP_VOTE] - 1)
            transfers = transfers + inertia * (in_force - transfers)
        power = power[..., : self.sizes.power]
        transfers = transfers[..., : self.sizes.transfers]
        return torch.cat([power, transfers], dim=2)

    def join(self, plans: Tensor, levels: Tensor) -> Tensor:
        """Assemble the environment's action from carrier plans and levels.

        The entry that means "change nothing" is always off. To keep an allocation, the network
        repeats it.
        """
        carriers = plans[..., : self.sizes.carriers] / self.per_colour - 1
        keep = levels.new_full((*levels.shape[:-1], self.sizes.keep), -1.0)
        return torch.cat([carriers, levels, keep], dim=-1)

    def split(self, actions: Tensor) -> tuple[Tensor, Tensor]:
        """Undo `join`."""
        carriers = actions[..., : self.sizes.carriers]
        if not self.sizes.carriers:
            carriers = actions.new_zeros((*actions.shape[:-1], self.beams))
        end_of_levels = actions.shape[-1] - self.sizes.keep
        levels = actions[..., self.sizes.carriers : end_of_levels]
        plans = ((carriers + 1) * self.per_colour).round().long()
        return plans, levels

    def forward(self, observations: Tensor) -> Tensor:
        """Return the action without exploration: the likeliest plan and its levels."""
        hidden = self.encode(observations)
        plans = self.plans(observations, hidden).mode()
        levels = self.levels(observations, hidden, plans)
        only_action = self.join(plans, levels)[:, 0]  # Each state has one plan here.
        return only_action.clamp(-1, 1)

    def _by_beam(self, observations: Tensor) -> Tensor:
        return observations.reshape(len(observations), self.beams, -1)

    def _facing(self, observations: Tensor) -> Tensor:
        """Return each beam's features, mirrored for odd beams so that left means outer."""
        beams = self._by_beam(observations)
        return torch.where(self._odd, beams[..., self._mirrored], beams)

    def _with_neighbours(self, beams: Tensor) -> Tensor:
        """Append to each beam's features those of its partner and of its outer neighbour."""
        partner = beams.index_select(-2, self._partner)
        outer = beams.index_select(-2, self._outer)
        return torch.cat([beams, partner, outer], dim=-1)


def _soft_clip(values: Tensor) -> Tensor:
    """Clip to about [-1, 1], where exploration has an effect, but keep a small slope outside."""
    return torch.lerp(values.clamp(-1, 1), values, _SLOPE_OUTSIDE)

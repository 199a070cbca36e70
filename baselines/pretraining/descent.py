"""The loop: act on a batch of generated snapshots, and follow the smoothed score's slopes."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from agents.networks.graph import draft as drafts
from agents.networks.graph.inputs import inputs_of
from agents.networks.graph.network import GraphNetwork, NetworkPass
from agents.networks.graph.wiring import Wiring, side_by_side, wiring_of
from baselines.policies.paper.cell_model import uniform
from baselines.pretraining.muon import Muon
from baselines.pretraining.smoothed import SmoothedScore
from baselines.pretraining.variety import random_snapshot, random_system
from sat_env import Snapshot, score
from sat_env.seam.model import BoolArray, Interface, SingleArray

BATCH = 16
"""Snapshots in a step."""

# Making a snapshot costs more than learning from it, so each is used several times.
_POOL, _NEW_IN_A_STEP, _DRAWS_OF_A_SYSTEM = 768, 2, 12
_PEAK_RATE, _WARM_UP_STEPS, _WEIGHT_DECAY = 8e-3, 50, 0.02
_ROUNDED_SHARE = 0.5
# Through a rounded plan, only this share of the gradient is passed on, as it is biased.
_THROUGH_ROUNDING = 0.3


class Example(NamedTuple):
    """A snapshot as the network and the smoothed score need it, and its weight in the loss."""

    wiring: Wiring
    beams: SingleArray
    boundaries: SingleArray
    score: SmoothedScore
    weight: float


class _ClipWithReturn(torch.autograd.Function):
    """Clip carriers to the band, but let a gradient through if it leads back into the band.

    That suits exact slopes only. Of a policy gradient's noise, it would keep one side.
    """

    @staticmethod
    def forward(context: Any, carriers: Tensor) -> Tensor:
        inside = drafts.clip_to_band(carriers)
        context.save_for_backward(carriers - inside)
        return inside

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> Tensor:
        (beyond,) = context.saved_tensors
        return slopes * (slopes * beyond >= 0)


def descend(network: GraphNetwork, steps: int, random: Generator) -> Iterator[float]:
    """Train the network in place. After each step, yield its batch's mean smoothed NQU."""
    weights = list(network.parameters())
    muon = Muon((each for each in weights if _is_hidden(each)), _WEIGHT_DECAY)
    others = [each for each in weights if not _is_hidden(each)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    examples = _examples(random)
    pool = collections.deque(itertools.islice(examples, min(steps, 8) * BATCH), _POOL)
    typical_norm = math.inf
    for step in range(steps):
        pool.extend(itertools.islice(examples, _NEW_IN_A_STEP))
        batch = [pool[i] for i in random.choice(len(pool), BATCH, replace=False)]
        for each in weights:
            each.grad = None
        nqu = _find_gradient(network, batch, random.random(BATCH) < _ROUNDED_SHARE)
        norm = torch.nn.utils.clip_grad_norm_(weights, 2 * typical_norm, foreach=True).item()
        typical_norm = 0.95 * typical_norm + 0.05 * min(norm, 2 * typical_norm) if step else norm
        rate = _PEAK_RATE * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        muon.step(rate)
        yield nqu


def _is_hidden(weights: Tensor) -> bool:
    """Say whether these are a matrix between two wide layers, which is what Muon is for."""
    return weights.ndim == 2 and min(weights.shape) >= 16


def _examples(random: Generator) -> Iterator[Example]:
    while True:
        interface = Interface(random_system(random), grid=True)
        for _ in range(_DRAWS_OF_A_SYSTEM):
            yield _example(interface, random_snapshot(random, interface.system))


def _example(interface: Interface, snapshot: Snapshot) -> Example:
    system = snapshot.system
    beams, boundaries = interface.graph.split(interface.observe(snapshot))
    # Large systems say more, and light loads would count for nothing by their NQU alone.
    weight = math.sqrt(system.beams) / min(score(snapshot, uniform(snapshot)).nqu + 0.04, 0.2)
    return Example(wiring_of(system), beams, boundaries, SmoothedScore(snapshot), weight)


def _find_gradient(network: GraphNetwork, batch: Sequence[Example], rounded: BoolArray) -> float:
    """Set the weights' gradients, and return the batch's mean smoothed NQU."""
    carriers, gain, transfers = _act(network, batch, rounded)
    beam_ends = np.cumsum([len(each.beams) for each in batch[:-1]])
    boundary_ends = np.cumsum([len(each.boundaries) for each in batch[:-1]])
    parts = (
        np.split(part.detach().double().numpy(), ends)
        for part, ends in ((carriers, beam_ends), (gain, beam_ends), (transfers, boundary_ends))
    )
    nqus, slopes = [], []
    for example, *action in zip(batch, *parts, strict=True):
        nqu, own_slopes = example.score(*action)
        nqus.append(nqu)
        slopes.append([example.weight * part for part in own_slopes])
    joined = [torch.from_numpy(np.concatenate(part)).float() for part in zip(*slopes, strict=True)]
    torch.autograd.backward([carriers, gain.log(), transfers], joined)
    return float(np.mean(nqus))


def _act(
    network: GraphNetwork, batch: Sequence[Example], rounded: BoolArray
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the whole batch's carriers, gains and transfers.

    The examples that are not `rounded` keep fractions of carriers, and so teach the plan. The
    others teach the last stage what it will meet in use.
    """
    wiring = side_by_side([each.wiring for each in batch]).for_torch()
    beams = torch.from_numpy(np.concatenate([each.beams for each in batch]))
    boundaries = torch.from_numpy(np.concatenate([each.boundaries for each in batch]))
    inputs = inputs_of(wiring, beams, boundaries)
    through = NetworkPass(network.weights(), network.interface, wiring, inputs)
    draft = through.plan(_ClipWithReturn.apply)
    real = draft.carriers
    whole = drafts.whole(wiring, real.detach()) + _THROUGH_ROUNDING * (real - real.detach())
    chosen = torch.from_numpy(rounded.repeat([len(each.beams) for each in batch]))
    draft = through.finish(draft, torch.where(chosen, whole, real))
    carriers = (draft.carriers + drafts.FEWEST_CARRIERS) * wiring.per_colour
    gain = drafts.power_and_gain(wiring, draft)[1]
    return carriers, gain, drafts.transfers_of(draft.flow, inputs.crossing)

"""The training loop: act on a batch of generated snapshots, and descend the smoothed NQU.

`smoothed.py` gives the NQU's exact slopes in the network's action, and torch carries them back to
the weights. So no reward is sampled, and no policy is imitated. Muon updates the hidden layers'
matrices, and Adam the other weights.
"""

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
from agents.networks.graph.forward import NetworkPass
from agents.networks.graph.inputs import inputs_of
from agents.networks.graph.network import GraphNetwork
from agents.networks.graph.tensors import wiring_for_torch
from agents.networks.graph.wiring import Wiring, side_by_side, wiring_of
from baselines.policies.paper.cell_model import uniform
from baselines.pretraining.muon import Muon
from baselines.pretraining.smoothed import SmoothedScore
from baselines.pretraining.variety import random_snapshot, random_system
from sat_env import Snapshot, score
from sat_env.seam.model import BoolArray, FloatArray, Interface, SingleArray

BATCH = 16
"""Snapshots in a step."""

# Making a snapshot costs more than learning from it, so each is used several times.
_POOL = 768
_NEW_IN_A_STEP = 2
_DRAWS_OF_A_SYSTEM = 12

_PEAK_RATE = 8e-3
_WARM_UP_STEPS = 50
_WEIGHT_DECAY = 0.02
_FIRST_BATCHES = 8  # The pool starts with the snapshots of this many batches.
_LEAST_HIDDEN_WIDTH = 16

# The weights, in the running mean of the gradient's norm, of the mean so far and of the latest.
_NORM_KEPT = 0.95
_NORM_ADDED = 0.05

# An example's NQU counts relative to the uniform allocation's plus this, up to the limit below.
_NQU_OFFSET = 0.04
_LARGEST_NQU_UNIT = 0.2

# The share of a batch whose carriers are rounded to whole numbers.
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

    That suits only exact slopes. A policy gradient is noisy, and this would bias it, by keeping
    the noise in one direction and dropping it in the other.
    """

    @staticmethod
    def forward(context: Any, carriers: Tensor) -> Tensor:
        inside = drafts.clip_to_band(carriers)
        context.save_for_backward(carriers - inside)
        return inside

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> Tensor:
        (beyond,) = context.saved_tensors
        inside_or_returning = slopes * beyond >= 0
        return slopes * inside_or_returning


def descend(network: GraphNetwork, steps: int, random: Generator) -> Iterator[float]:
    """Train the network in place. After each step, yield its batch's mean smoothed NQU."""
    parameters = list(network.parameters())
    hidden = [weights for weights in parameters if _is_hidden(weights)]
    others = [weights for weights in parameters if not _is_hidden(weights)]
    muon = Muon(hidden, _WEIGHT_DECAY)
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    examples = _examples(random)
    first_examples = itertools.islice(examples, min(steps, _FIRST_BATCHES) * BATCH)
    pool = collections.deque(first_examples, maxlen=_POOL)
    typical_norm = math.inf
    for step in range(steps):
        pool.extend(itertools.islice(examples, _NEW_IN_A_STEP))
        batch = [pool[i] for i in random.choice(len(pool), BATCH, replace=False)]
        rounded = random.random(BATCH) < _ROUNDED_SHARE
        for weights in parameters:
            weights.grad = None
        nqu = _find_gradient(network, batch, rounded)

        # Clip the gradient to twice a running mean of its norm.
        most_norm = 2 * typical_norm
        norm = torch.nn.utils.clip_grad_norm_(parameters, most_norm, foreach=True).item()
        if step == 0:
            typical_norm = norm
        else:
            typical_norm = _NORM_KEPT * typical_norm + _NORM_ADDED * min(norm, most_norm)

        warm_up = (step + 1) / _WARM_UP_STEPS
        share_left = 1 - step / steps
        rate = _PEAK_RATE * min(warm_up, share_left)
        adam.param_groups[0]["lr"] = rate / 2
        adam.step()
        muon.step(rate)
        yield nqu


def _is_hidden(weights: Tensor) -> bool:
    """Say whether these are a matrix between two wide layers, which is what Muon is for."""
    return weights.ndim == 2 and min(weights.shape) >= _LEAST_HIDDEN_WIDTH


def _examples(random: Generator) -> Iterator[Example]:
    while True:
        interface = Interface(random_system(random), grid=True)
        for _ in range(_DRAWS_OF_A_SYSTEM):
            yield _example(interface, random_snapshot(random, interface.system))


def _example(interface: Interface, snapshot: Snapshot) -> Example:
    system = snapshot.system
    beams, boundaries = interface.graph.split(interface.observe(snapshot))
    # A large system gives more to learn from, so it weighs more. A light load has a tiny NQU,
    # which would hardly count unless it were taken relative to the uniform allocation's.
    uniform_nqu = score(snapshot, uniform(snapshot)).nqu
    nqu_unit = min(uniform_nqu + _NQU_OFFSET, _LARGEST_NQU_UNIT)
    weight = math.sqrt(system.beams) / nqu_unit
    return Example(wiring_of(system), beams, boundaries, SmoothedScore(snapshot), weight)


def _find_gradient(network: GraphNetwork, batch: Sequence[Example], rounded: BoolArray) -> float:
    """Set the weights' gradients, and return the batch's mean smoothed NQU."""
    carriers, gain, transfers = _act(network, batch, rounded)
    beams = [len(example.beams) for example in batch]
    boundaries = [len(example.boundaries) for example in batch]
    actions = zip(
        _split(carriers, beams), _split(gain, beams), _split(transfers, boundaries), strict=True
    )
    nqus = []
    weighted_slopes = []
    for example, action in zip(batch, actions, strict=True):
        nqu, slopes = example.score(*action)
        nqus.append(nqu)
        weighted_slopes.append([example.weight * part for part in slopes])
    by_part = zip(*weighted_slopes, strict=True)
    joined = [torch.from_numpy(np.concatenate(part)).float() for part in by_part]
    torch.autograd.backward([carriers, gain.log(), transfers], joined)
    return float(np.mean(nqus))


def _split(values: Tensor, lengths: Sequence[int]) -> list[FloatArray]:
    """Cut a batch's values into an array for each example."""
    return np.split(values.detach().double().numpy(), np.cumsum(lengths[:-1]))


def _act(
    network: GraphNetwork, batch: Sequence[Example], rounded: BoolArray
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the whole batch's carriers, gains and transfers.

    The examples that are not `rounded` keep fractions of carriers, and so teach the plan. The
    others teach the last stage what it will meet in use.
    """
    wiring = wiring_for_torch(side_by_side([example.wiring for example in batch]))
    beams = torch.from_numpy(np.concatenate([example.beams for example in batch]))
    boundaries = torch.from_numpy(np.concatenate([example.boundaries for example in batch]))
    inputs = inputs_of(wiring, beams, boundaries)
    network_pass = NetworkPass(network.weights(), network.interface, wiring, inputs)
    draft = network_pass.plan(_ClipWithReturn.apply)
    real = draft.carriers
    # The second term is 0, but it lets a share of the gradient pass through the rounding.
    whole = drafts.whole(wiring, real.detach()) + _THROUGH_ROUNDING * (real - real.detach())
    beam_counts = [len(example.beams) for example in batch]
    beam_is_rounded = torch.from_numpy(rounded.repeat(beam_counts))
    draft = network_pass.finish(draft, torch.where(beam_is_rounded, whole, real))
    carriers = (draft.carriers + drafts.FEWEST_CARRIERS) * wiring.per_colour
    _, gain = drafts.power_and_gain(wiring, draft)
    return carriers, gain, drafts.transfers_of(draft.flow, inputs.crossing)

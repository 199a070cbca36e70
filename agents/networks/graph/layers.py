"""The layers: rounds of messages between beams, which revise a draft of the allocation.

There are three stages, each of some rounds. The first two choose the carriers. The best powers and
transfers jump when a beam gains a carrier, so the third is told the rounded plan.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agents.networks.graph import draft as drafts
from agents.networks.graph.arrays import Array, columns, library_of, normalised, relu, silu
from agents.networks.graph.draft import Draft
from agents.networks.graph.inputs import Inputs
from agents.networks.graph.wiring import Wiring

SIDE_WIDTH = 32
TIE_WIDTH = 8
STATUS_INPUTS = 6
LOAD_INPUTS = 3
# How far an output of 1 moves a flow, and the wishes for carriers and power.
_FLOW_STEP = 0.1
_WISH_STEP = 0.3
_LEAST_LOAD = 0.1  # Added to a load, so that an idle beam has a finite logarithm.


class Stage(NamedTuple):
    """The weights that a stage uses once, and those of each of its rounds, by name."""

    weights: Mapping[str, Array]
    rounds: Sequence[Mapping[str, Array]]


def run_stage(
    stage: Stage, wiring: Wiring, inputs: Inputs, draft: Draft, free_power: bool
) -> Draft:
    """Run some rounds at the draft's carriers and powers, and then revise the wishes for those."""
    xp = library_of(draft.carriers)
    carriers = draft.carriers
    if free_power:
        power, gain = drafts.power_and_gain(wiring, draft)
    else:
        power = wiring.amplifier_mean @ carriers
        gain = xp.ones_like(carriers)
    interference_over_noise = wiring.snr * drafts.leak_under(wiring, carriers, gain)
    sinr = gain * wiring.snr / (1 + interference_over_noise)
    efficiency = xp.log1p(sinr) / xp.log1p(wiring.snr)
    # The shifts, factors and limits only bring each input to about size 1.
    status = columns(
        2 * (carriers - 1),
        (carriers * wiring.per_colour).clip(max=1),
        power.clip(max=4) - 1,
        xp.log(gain + 0.05),
        xp.log1p(interference_over_noise),
        3 * (efficiency - 0.8),
    )
    draft = draft._replace(hidden=draft.hidden + status @ stage.weights["status"])
    capacity = carriers * efficiency * inputs.link
    for weights in stage.rounds:
        draft = _run_round(weights, wiring, inputs, capacity, draft)
    revision = draft.hidden @ stage.weights["wish"]
    return draft._replace(wishes=draft.wishes + _WISH_STEP * revision)


def _run_round(
    weights: Mapping[str, Array], wiring: Wiring, inputs: Inputs, capacity: Array, draft: Draft
) -> Draft:
    """Pass one round of messages between the beams, and revise the flows."""
    xp = library_of(capacity)

    # A beam's load is its demand after the flows, which are limited to what may cross.
    most_forwards = inputs.crossing[:, 0]
    most_backwards = inputs.crossing[:, 1]
    flow = xp.minimum(xp.maximum(draft.flow, -most_backwards), most_forwards)
    load = relu(inputs.demand - wiring.outflow @ flow) + _LEAST_LOAD
    excess = load - capacity - _LEAST_LOAD
    loads = columns(xp.log(load), 4 * excess / (load + capacity), xp.asinh(2 * excess))
    hidden = draft.hidden + loads @ weights["load"]
    seen = normalised(hidden)

    # Each side of a boundary reads its flow, its inputs and a message from both of its beams.
    leaving = xp.asinh(5 * flow)
    side_flows = columns(leaving, -leaving).reshape(-1, 1)
    side_inputs = xp.concat([side_flows, inputs.sides], axis=1)
    messages = (seen @ weights["to_sides"]).reshape(-1, SIDE_WIDTH)
    from_beams = wiring.to_sides @ messages
    # Without episodes the last inputs are absent, and so their weights are left out.
    side_weights = weights["side"][: side_inputs.shape[1]]
    sides = relu(side_inputs @ side_weights + from_beams)

    # Each beam hears from its sides, from the beams that it is tied to and from its whole system.
    from_ties = wiring.ties @ (seen @ weights["to_ties"]).reshape(-1, TIE_WIDTH)
    from_system = wiring.system_mean(seen @ weights["to_all"])
    from_sides = wiring.from_sides @ sides
    heard = xp.concat([seen, from_sides, from_ties.reshape(len(seen), -1), from_system], axis=1)
    hidden = hidden + silu(heard @ weights["hear"] + weights["bias"]) @ weights["note"]

    # The two sides of a boundary push its flow in opposite directions.
    push, push_back = (sides @ weights["push"]).reshape(-1, 2).T
    return Draft(hidden, draft.wishes, draft.carriers, draft.flow + _FLOW_STEP * (push - push_back))

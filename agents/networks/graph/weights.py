"""The graph network's weights: their names, their shapes, and their order in a pass.

The names are those of `GraphNetwork`'s parameters, which a stored agent has too: `embed`, and
then names such as `stages.2.wish` and `rounds.8.push`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agents.networks.graph.arrays import Array
from agents.networks.graph.inputs import BEAM_IN_FORCE, BEAM_INPUTS, SIDE_IN_FORCE, SIDE_INPUTS
from agents.networks.graph.layers import LOAD_INPUTS, SIDE_WIDTH, STATUS_INPUTS, TIE_WIDTH, Stage
from agents.networks.graph.wiring import TIES

STAGES = 3


class Weights(NamedTuple):
    """A network's weights, all as tensors or all as NumPy arrays. They suit any system."""

    embed: Array
    stages: Sequence[Stage]

    @classmethod
    def grouped(cls, by_name: Mapping[str, Array]) -> "Weights":
        """Group a network's named weights by stage and by round."""
        parts: dict[str, dict[int, dict[str, Array]]] = {"stages": {}, "rounds": {}}
        for full_name, values in by_name.items():
            if full_name != "embed":
                part, index, name = full_name.split(".")
                parts[part].setdefault(int(index), {})[name] = values
        depth = len(parts["rounds"]) // STAGES
        stages = []
        for stage in range(STAGES):
            first_round = stage * depth
            rounds = [parts["rounds"][first_round + offset] for offset in range(depth)]
            stages.append(Stage(parts["stages"][stage], rounds))
        return cls(by_name["embed"], stages)


class WeightSpec(NamedTuple):
    """The shape of a matrix or of a bias, and how a matrix starts before training.

    Attributes:
        shape: (inputs, outputs) for a matrix, and (outputs,) for a bias.
        scale: The size of its random entries, relative to the usual size.
        in_force_inputs: How many of its last inputs describe the allocation in force. Their
            weights start at 0, and one-step training leaves them there. So its network can go on
            to train on episodes without a change in how it acts.
    """

    shape: tuple[int, ...]
    scale: float = 1.0
    in_force_inputs: int = 0


def embedding_spec(width: int) -> WeightSpec:
    """Describe the matrix that turns a beam's inputs into its first hidden features."""
    return WeightSpec((BEAM_INPUTS, width), in_force_inputs=BEAM_IN_FORCE)


def stage_specs(width: int) -> dict[str, WeightSpec]:
    """Describe `Stage.weights`. Small wishes start training from the uniform allocation."""
    return {"status": WeightSpec((STATUS_INPUTS, width)), "wish": WeightSpec((width, 2), scale=0.1)}


def round_specs(width: int) -> dict[str, WeightSpec]:
    """Describe the weights of one round of messages."""
    inner = 3 * width // 2
    # A beam hears itself, its sides, each type of tie and its whole system.
    heard = width + SIDE_WIDTH + TIES * TIE_WIDTH + TIE_WIDTH
    flow_and_side_inputs = 1 + SIDE_INPUTS
    return {
        "load": WeightSpec((LOAD_INPUTS, width)),
        "to_sides": WeightSpec((width, 2 * SIDE_WIDTH)),
        "to_ties": WeightSpec((width, TIES * TIE_WIDTH)),
        "to_all": WeightSpec((width, TIE_WIDTH)),
        "side": WeightSpec((flow_and_side_inputs, SIDE_WIDTH), in_force_inputs=SIDE_IN_FORCE),
        "push": WeightSpec((SIDE_WIDTH, 1), scale=0.1),
        "hear": WeightSpec((heard, inner)),
        "bias": WeightSpec((inner,)),
        "note": WeightSpec((inner, width)),
    }


def weight_shapes(width: int, depth: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of a network's weights, by its full name."""
    shapes = {"embed": embedding_spec(width).shape}
    for index in range(STAGES):
        for name, spec in stage_specs(width).items():
            shapes[f"stages.{index}.{name}"] = spec.shape
    for index in range(STAGES * depth):
        for name, spec in round_specs(width).items():
            shapes[f"rounds.{index}.{name}"] = spec.shape
    return shapes

"""What compiled policies build on: the decorators, link rates and the scheduler's parts."""

from sat_env.kernels.arrays import (
    HUGE,
    TINY,
    IndexArray,
    LinkArrays,
    RandomState,
    SwitchingCosts,
    SystemArrays,
)
from sat_env.kernels.interference import interference_over_carrier
from sat_env.kernels.jit import any_int, compiled, inlined, kernel
from sat_env.kernels.link import beam_gain, carrier_rates, log2
from sat_env.kernels.scheduling import packing, waterfill
from sat_env.kernels.scheduling.scoring import (
    SchedulingScratch,
    first_users,
    new_scheduling_scratch,
    power_gains,
    serve_beam,
)
from sat_env.kernels.sorting import sort_descending
from sat_env.kernels.traffic.random import random_below, uniform

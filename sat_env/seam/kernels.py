"""What compiled policies build on: the decorators, link rates and the scheduler's parts."""

from sat_env.kernels.arrays import HUGE, IndexArray, LinkArrays, RandomState, SwitchingCosts
from sat_env.kernels.jit import compiled, inlined, kernel
from sat_env.kernels.link import carrier_rates, log2
from sat_env.kernels.scheduling import packing, waterfill
from sat_env.kernels.scheduling.scoring import power_gains
from sat_env.kernels.sorting import sort_descending
from sat_env.kernels.traffic.random import uniform

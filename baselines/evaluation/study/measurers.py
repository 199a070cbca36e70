"""Which class measures each problem."""

from baselines.evaluation.study.hopping import HoppingMeasurer
from baselines.evaluation.study.measure import Measurer

MEASURERS: dict[str, type[Measurer | HoppingMeasurer]] = {
    "allocation": Measurer,
    "hopping": HoppingMeasurer,
}

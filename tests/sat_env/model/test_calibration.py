import numpy as np
import pytest

from benchmarks import calibration


@pytest.mark.parametrize("name", calibration.CASES)
def test_the_calibration_figures_of_3gpp_are_reproduced(name):
    case = calibration.CASES[name]
    assert calibration.percentiles_db(case) == pytest.approx(np.array(case.published_db), abs=0.4)

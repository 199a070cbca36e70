import numpy as np
import pytest

from benchmarks import calibration


@pytest.mark.parametrize("name", calibration.CASES)
def test_the_calibration_figures_of_3gpp_are_reproduced(name):
    case = calibration.CASES[name]
    assert calibration.percentiles_db(case) == pytest.approx(np.array(case.published_db), abs=0.4)


@pytest.mark.parametrize("name", calibration.LINK_BUDGETS)
def test_the_link_budgets_of_3gpp_are_reproduced(name):
    budget = calibration.LINK_BUDGETS[name]
    assert calibration.link_budget_db(budget) == pytest.approx(budget.published_db, abs=0.2)

import os
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from sat_env.viewer.window import Window

HEADLESS = """
import sys, numpy, sat_env.viewer.window
import sat_env.viewer.maps, sat_env.viewer.picture, sat_env.viewer.allocation
assert not {"matplotlib", "pyproj", "python_calamine"} & set(sys.modules)
window = sat_env.viewer.window.Window()
for _ in range(2):
    window.show(numpy.zeros((4, 4, 3), "uint8"))
window.close()
"""


@pytest.mark.slow
def test_matplotlib_loads_on_use_and_a_missing_display_is_reported_once():
    result = subprocess.run(
        [sys.executable, "-c", HEADLESS],
        env=os.environ | {"MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("Cannot open a window") == 1


def test_a_toolkit_that_fails_to_start_is_reported(monkeypatch, caplog):
    def fail(**_):
        raise ImportError("no screen")

    monkeypatch.setattr(plt, "figure", fail)
    Window().show(np.zeros((4, 4, 3), np.uint8))
    assert "no screen" in caplog.text


def test_one_window_shows_the_latest_frame_until_it_is_closed(monkeypatch, recwarn):
    matplotlib.use("agg")
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    monkeypatch.setattr("matplotlib.cbook._get_running_interactive_framework", lambda: None)
    before = set(plt.get_fignums())
    window = Window()
    for shade in (10, 200):
        window.show(np.full((40, 40, 3), shade, np.uint8))
    (number,) = set(plt.get_fignums()) - before
    assert np.asarray(plt.figure(number).canvas.buffer_rgba())[20, 20, 0] == 200
    window.close()
    assert set(plt.get_fignums()) == before

"""Send a picture or a description wherever the render mode says."""

from typing import Any

from sat_env.model.scoring import Outcome
from sat_env.model.snapshot import Snapshot


class Screen:
    """Imports the viewer, and opens its window, only when something is shown."""

    def __init__(self, mode: str | None) -> None:
        self.mode = mode
        self._window: Any = None

    def show(self, snapshot: Snapshot, outcome: Outcome | None) -> Any:
        if self.mode == "ansi":
            from sat_env.viewer.text import describe

            return describe(snapshot, outcome)
        from sat_env.viewer.picture import Window, frame

        picture = frame(snapshot, outcome)
        if self.mode == "rgb_array":
            return picture
        self._window = self._window or Window()
        self._window.show(picture)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
        self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}

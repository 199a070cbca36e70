"""The global random generators, which users' code may draw from: Python's, NumPy's and torch's."""

import contextlib
import random
import sys
from collections.abc import Iterator

import numpy as np


def seed_globals(seed: int, torch: bool = True) -> None:
    """Make code that uses the global generators repeatable, whatever ran before it."""
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002
    if torch and "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(seed)


@contextlib.contextmanager
def globals_restored() -> Iterator[None]:
    """Put the generators back after a block, so that it takes no random numbers from a policy."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if "torch" in sys.modules:
            generator = sys.modules["torch"].default_generator
            stack.callback(generator.set_state, generator.get_state())
        yield

"""Pickles of what `baselines` hands to users. `python tests/release/policy_pickles.py FOLDER`.

Only public names are used, so that this file runs on the release itself.
"""

import lzma
import pickle
import sys
from pathlib import Path

import baselines

FILE = "policies.xz"
REFERENCE_POLICIES = (
    *("uniform", "pow", "bw", "bw-pow", "map", "bw-map", "pow-weighted", "bw-weighted"),
    *("bw-pow-weighted", "best-bw-map", "joint", "joint-sticky", "hold"),
)


def broken(snapshot):
    raise ZeroDivisionError("on purpose")


def record(folder):
    """Pickle each object on its own, so that one that no longer opens fails only its own test."""
    objects = {name: baselines.policy(name) for name in REFERENCE_POLICIES}
    try:
        baselines.compare(broken, traffic="hs", draws=1)
    except baselines.PolicyError as error:
        error.results = error.results.to_dict("list")  # A DataFrame's pickle needs its own pandas.
        objects["error"] = error
    pickles = {name: pickle.dumps(value) for name, value in objects.items()}
    (folder / FILE).write_bytes(lzma.compress(pickle.dumps(pickles)))


if __name__ == "__main__":
    record(Path(sys.argv[1]))

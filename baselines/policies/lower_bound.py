"""The lower bound, by the relaxation that suits the system. Each is imported when it is needed."""

from sat_env import Snapshot
from sat_env.seam.model import checks


def lower_bound(snapshot: Snapshot, payload: str) -> float:
    """Return an NQU that no allocation of the payload can go below.

    The bound is a Lagrangian relaxation. Heuristics choose its multipliers, which decides how
    tight it is but never whether it holds. It holds with MODCOD tables, and with interference and
    switching costs, which only lower rates. It ignores them, so it is far too low where they
    cost much, as on the preset `"3gpp"`.

    Args:
        snapshot: The users.
        payload: The freedoms to allow: `"pow"`, `"bw"`, `"map"`, `"bw-pow"`, `"bw-map"` or
            `"joint"`.

    Example:
        >>> import sat_env
        >>> snapshot = sat_env.draw("hs", seed=0)
        >>> lower_bound(snapshot, "joint") < lower_bound(snapshot, "bw-map")
        True
    """
    if checks.instance("snapshot", snapshot, Snapshot).system.layout is None:
        from baselines.policies.row.bounds.lower_bound import row_bound

        return row_bound(snapshot, payload)
    from baselines.policies.layout.bounds.ascent import layout_bound

    return layout_bound(snapshot, payload)

import pytest

from sat_env import Allocation, Snapshot, score


@pytest.fixture(scope="session")
def scene():
    """Four users. Beam 1 serves one of cell 0's, and beam 5 has a user but no carrier."""
    positions_km = [[0, 0], [45, 0], [100, 20], [500, 0]]
    snapshot = Snapshot.from_users(positions_km, [100, 30, 20, 200])
    allocation = Allocation([6, 2, 0, 4, 4, 0], [100, 25, 50], [0, 1, 1, 5])
    return snapshot, score(snapshot, allocation)

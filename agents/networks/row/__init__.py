"""The network that relies on the beams forming a row."""

from agents.networks.row.network import RowNetwork

__all__ = ["RowNetwork"]

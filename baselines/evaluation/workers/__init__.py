"""The processes that run policies, on this machine or on a cluster."""

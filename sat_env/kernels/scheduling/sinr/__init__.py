"""The scheduler `sinr`, which counts each carrier's interference when it puts users on carriers.

A carrier radiates whether or not it has users. So the interference does not depend on the
schedule, and each beam is a problem of its own.
"""

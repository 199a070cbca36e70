"""Scheduling, the paper's second step: each user gets a time share of one carrier."""

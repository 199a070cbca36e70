"""The benchmark: its named tasks, and the baselines' recorded scores on them."""

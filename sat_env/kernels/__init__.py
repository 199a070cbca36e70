"""Compiled code. Kernels trust their arguments: `sat_env.model` and `sat_env.envs` check them."""

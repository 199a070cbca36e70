"""All that `baselines` and `agents` may use of `sat_env`, besides its public names.

import-linter holds them to the modules of this folder. Nothing here is public, so it may change.
"""

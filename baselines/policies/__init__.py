"""The reference policies and the lower bounds."""

from baselines.policies.reference import _checked  # noqa: F401  (the first release's pickles name it)

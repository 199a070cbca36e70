"""A function in a form that can travel to a worker and be recognised in a saved run."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sat_env.model.user_code.folders import forget_folders
from sat_env.model.user_code.module_values import ModuleValues, set_values


@dataclass(frozen=True)
class FunctionSource:
    """Where a function, such as a policy, comes from. Holding one runs none of its code.

    Attributes:
        load: Returns the function. It can be pickled.
        fingerprint: Changes whenever the function's own code does.
        namespace: The folder from which the function imports. Policies of different namespaces
            never share a process, so that each can have its modules under their real names.
        reference: The name of the built-in policy that this is, if it is one.
        origin: Identifies the user's code behind the function, if there is any. Such code may
            read data files that the fingerprint does not cover, so a policy's reads are watched.
        modules: The variables of the user's modules that a function given as an object uses. A
            worker sets them before it loads the function.
    """

    load: Callable[[], Callable[..., Any]]
    fingerprint: str
    namespace: str = ""
    reference: str | None = None
    origin: str | None = None
    modules: tuple[ModuleValues, ...] = ()

    def load_afresh(self) -> Callable[..., Any]:
        """Load the function as a new worker would, running the user's modules again."""
        self.forget_modules()
        set_values(self.modules)
        return self.load()

    def forget_modules(self) -> None:
        """Make the next import of the function's modules run them again. Only a worker may."""
        forget_folders()
        for module in self.modules:
            sys.modules.pop(module.name, None)

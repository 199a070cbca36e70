"""Check for the optional libraries (the extra `agents`), which are imported only when used."""

import importlib.util


def require(*modules: str) -> None:
    """Raise an ImportError that names the fix if one of these modules is not installed."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ImportError(
                f"agents need {module}, which is not installed; in a clone of sat-env, run: "
                'pip install ".[agents]"'
            )

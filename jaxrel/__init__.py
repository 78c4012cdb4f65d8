"""Differentiable reliability of structures that crack and degrade under random loads.

Importing jaxrel turns on 64-bit floats in JAX. The public names are listed in `__init__.pyi`, and each is loaded when
it is first used.
"""

import os
import sys
from typing import Any

import lazy_loader

from jaxrel.core.recording import recorded

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"  # JAX reads it on import, which the command's --help never waits for

_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
# The analyses that `optimize` checks by simulation, when a cost or a constraint calls them.
_RECORDED = ("form", "sorm", "line_sampling", "directional_simulation", "failure_probability", "assess")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")
    globals()[name] = value = recorded(_load(name)) if name in _RECORDED else _load(name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

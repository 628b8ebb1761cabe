"""Models of marital fertility, first events and birth intervals, and rates of fertility."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.3.0"

if TYPE_CHECKING:
    from ctglm.public import *  # noqa: F403
else:
    # statsmodels takes a second to import, which ``ctglm --help`` should not wait for.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = import_module("ctglm.public")
            globals().update({k: getattr(public, k) for k in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'ctglm' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})

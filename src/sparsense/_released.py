"""Keeps released pickles loading after the private modules that they name have moved."""

import importlib
import sys
from types import ModuleType
from typing import Any


class _Forwarder(ModuleType):
    def __init__(self, name: str, target: str, renamed: dict[str, str]) -> None:
        super().__init__(name)
        self._target, self._renamed = target, renamed

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(self._target), self._renamed.get(name, name))


def moved(package: str, **modules: str | tuple[str, dict[str, str]]) -> None:
    """Say where a package's released modules are now, and what renamed classes are called.

    Call it from the package's ``__init__``, which pickle imports before it looks for the module.
    """
    for old, new in modules.items():
        target, renamed = (new, {}) if isinstance(new, str) else new
        name = f"{package}.{old}"
        sys.modules[name] = _Forwarder(name, f"{package}.{target}", renamed)

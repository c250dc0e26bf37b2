"""The estimators, by name. Each is imported only when it is asked for."""

from importlib import import_module

from dun_slam.config.estimators import ESTIMATORS
from dun_slam.errors import InputError
from dun_slam.estimators.base import Estimator


def estimator_class(name: str) -> type[Estimator]:
    """The class registered as `name`."""
    if name not in ESTIMATORS:
        raise InputError(f"There is no estimator {name!r}. Use one of: {', '.join(ESTIMATORS)}.")
    module, _, kind = ESTIMATORS[name].rpartition(".")
    found: type[Estimator] = getattr(import_module(f"{__name__}.{module}"), kind)
    return found

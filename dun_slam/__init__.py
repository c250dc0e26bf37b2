"""Localisation and mapping from a camera that looks at the ceiling.

The names in `__all__` are the public interface. Each is imported when it is first used, so that a
program can set up its maths libraries before they load.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "evaluation.outputs": ["write_outputs"],
    "pipeline.offline.run": ["run_offline"],
    "errors": ["InputError"],
    "estimators": ["estimator_class"],
    "config.context": ["Context"],
    "estimators.base": ["Estimator"],
    "geometry.camera": ["Camera"],
    "io.formats.lenses": ["load_calibration"],
    "config.parameter_files": ["load_config"],
    "io.formats.maps": ["read_map", "write_map"],
    "maps.info": ["map_info"],
    "maps.export": ["export_map"],
    "maps.merge": ["merge_maps"],
    "maps.align": ["align_map"],
    "maps.trim": ["trim_map"],
    "odometry.odometry": ["Odometry"],
    "records": ["Estimate", "Frame", "PoseChange", "Sightings", "State", "Step", "Trajectory"],
    "sim.simulation": ["Simulation"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = [*_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

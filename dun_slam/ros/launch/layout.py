"""Which nodes run, with which parameters. The launch files and `dun-slam live` both start this."""

import os
import re
import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dun_slam.config.estimators import GRAPH_ESTIMATORS
from dun_slam.config.nodes import NODES
from dun_slam.config.parameter_files import dump_config, load_config
from dun_slam.config.run import Source
from dun_slam.config.schema import Spec
from dun_slam.config.tree import Settings, check_parameters, without_retired
from dun_slam.errors import InputError
from dun_slam.io.formats.lenses import resolve_url
from dun_slam.io.sources.devices import DEFAULT_CALIBRATION, is_live
from dun_slam.io.sources.opening import open_recording
from dun_slam.pipeline.lenses import why_lens_is_needed
from dun_slam.pipeline.maps import MapStore
from dun_slam.ros.programs import CHAIN, COMBINED

DEMO_ESTIMATORS = "dun,ekf_slam,monoslam"

_HOST = Spec("all", "", choices=("all", "robot", "remote"))
_RECORDING_QUEUE = 100  # No robot waits for a recording's poses, so no frame need be dropped.
_OUTPUTS = ("path", "pose", "covariance")


@dataclass(frozen=True)
class Program:
    """One process to start. `output` is a topic that it advertises once it is ready.

    It is one node, or else several `members`, whose first gives it its `settings`.
    """

    executable: str
    name: str
    settings: Settings
    output: str
    remappings: dict[str, str] = field(default_factory=dict)
    members: "tuple[Program, ...]" = ()

    @property
    def ends(self) -> bool:
        """Whether it exits by itself, having played a recording."""
        cameras = (node for node in self.members or [self] if node.executable == "camera_node")
        return any(not is_live(camera.settings.source.source) for camera in cameras)

    def parameter_file(self, namespace: str) -> str:
        """Its text. Members are keyed by their full names, since Humble matches no others."""
        prefix = namespace.rstrip("/")
        sections = (
            dump_config(member.settings.given).replace("/**", f"{prefix}/{member.name}", 1)
            for member in self.members
        )
        return "".join(sections) or dump_config(self.settings.given)


def describe(
    options: Mapping[str, object], config: str = "", camera: bool = True, host: str = "all"
) -> list[Program]:
    """The nodes for the `estimators` option, with `camera_node` last if it is wanted.

    Options that are not None beat the `config` file. Of several estimators of the dun family, the
    first publishes under dun/ and the others under their own names. The first of that family owns
    map -> odom, or without one, the first estimator. On two machines, the `host` that is "robot"
    gets the camera and the odometry, and the one that is "remote" gets the estimators.
    """
    _HOST.parse("host", host)
    given = check_parameters({name: value for name, value in options.items() if value is not None})
    if not camera and given.get("calibration"):  # It would reach nobody otherwise.
        given["override_calibration"] = given["calibration"]
    settings = _settings_by_node(given, config)
    if camera and (source := settings["camera"].source.source) and not is_live(source):
        queue = {"image_queue": _RECORDING_QUEUE}
        settings = {node: own.with_defaults(queue) for node, own in settings.items()}
    names = settings["dun"].run.names()
    if offline := [name for name in names if name not in (*GRAPH_ESTIMATORS, *NODES)]:
        raise InputError(
            f"The estimator {offline[0]} has no node. Record a bag, and give it to `dun-slam run`."
        )
    primary = next((name for name in names if name in GRAPH_ESTIMATORS), names[0])

    # A map has its own rig. odometry_node reads it there, and the others that need it are told.
    odometry = settings["odometry"]
    needs_rig = bool({*names} - {*GRAPH_ESTIMATORS}) and odometry.maps.path.is_file()
    stored = MapStore(odometry, None).stored if needs_rig else None

    programs = []
    if names != ["monoslam"] and host != "remote":
        if not odometry.maps.map_file:
            odometry.require_scale()
        programs.append(Program("odometry_node", "odometry_node", odometry, "odometry/odom"))
    for name in names:
        family = "dun" if name in GRAPH_ESTIMATORS else name
        prefix = family if name == primary else name
        own = settings[family]
        own = own.overridden({"publish_tf": name == primary and own.outputs.publish_tf})
        if family == "dun":
            own = own.overridden({"estimator": name})
        elif stored is not None:
            own = own.with_rig_of_map(stored.rig)
        moved = {f"{family}/{topic}": f"{prefix}/{topic}" for topic in _OUTPUTS if prefix != family}
        programs.append(Program(f"{family}_node", f"{prefix}_node", own, f"{prefix}/pose", moved))
    if camera and host != "remote":
        waits = {"playback.wait_for": ",".join(program.output for program in programs)}
        own = settings["camera"].with_defaults(waits)
        # Only odometry_node can tell whether a map has a lens for it.
        without_map = None if odometry.maps.path.is_file() else odometry.odometry
        _check_source(own, why_lens_is_needed(without_map, {"monoslam"}.intersection(names)))
        programs.append(Program("camera_node", "camera_node", own, "camera/image_raw"))
    if host == "robot":
        return [program for program in programs if not program.output.endswith("/pose")]
    return programs


def in_one_process(programs: Sequence[Program]) -> list[Program]:
    """The camera, the odometry and `dun_node` as one program, last. Other estimators stay apart."""
    members = tuple(program for program in programs if program.name in CHAIN)
    if len(members) < 2:
        return list(programs)
    first = members[0]
    combined = Program(COMBINED, COMBINED, first.settings, first.output, first.remappings, members)
    return [*(program for program in programs if program.name not in CHAIN), combined]


def _settings_by_node(given: Mapping[str, object], config: str) -> dict[str, Settings]:
    """What each kind of node sees. A retired setting gets its notice here, once for them all."""
    seen = {node: {**(load_config(config, node) if config else {}), **given} for node in NODES}
    current = without_retired(dict(ChainMap(*seen.values())))
    return {
        node: Settings.parse({name: value for name, value in own.items() if name in current})
        for node, own in seen.items()
    }


def demo_layout(recording: Path, options: Mapping[str, object], config: str = "") -> list[Program]:
    """The nodes that play a folder which the simulator writes. `options` must give its rig."""
    demo = {
        "source": str(recording / "images"),
        "calibration": str(recording / "camera.yaml"),
        "estimators": DEMO_ESTIMATORS,
        "publish_odom_tf": True,
    }
    return describe(demo | dict(options), config or str(shared_file("config/demo.yaml")))


def bag_layout(bag: str, options: Mapping[str, object], config: str = "") -> list[Program]:
    """The nodes that read a bag's own topics, on its clock, while something else plays it."""
    if not bag:
        raise InputError("The bag is missing. Give its folder, as in bag:=my_drive.")
    source = Source.from_parameters((load_config(config) if config else {}) | dict(options))
    recording = open_recording(bag, source.topic)
    if not (topic := recording.topic) or recording.is_video:
        cause = "holds video, which only camera_node decodes" if topic else "is not a bag"
        raise InputError(f"{bag} {cause}. Play it with rig.launch.py source:={bag}.")
    images = topic.removesuffix("/compressed")
    given = {**options, "use_sim_time": True}
    given["image_transport"] = "raw" if images == topic else "compressed"
    if source.calibration:
        given["override_calibration"] = source.calibration
    moved = {
        "camera/image_raw": images,
        "camera/camera_info": f"{images.rpartition('/')[0]}/camera_info",
    }
    programs = describe(given, config, camera=False)
    return [replace(program, remappings=program.remappings | moved) for program in programs]


def _check_source(settings: Settings, lens_needed: str) -> None:
    """Refuse a source with no lens if one is needed, since the nodes would only wait."""
    source = settings.source
    if not source.source:
        raise InputError("The source is missing. Give a device, a stream or a recording.")
    if not lens_needed or source.calibration or settings.images.override_calibration:
        return
    if is_live(source.source):
        calibrated = resolve_url(DEFAULT_CALIBRATION).is_file()
    else:
        calibrated = open_recording(source.source, source.topic, source.rate).camera is not None
    if not calibrated:
        raise InputError(lens_needed)


def check_namespace(namespace: str) -> str:
    """The namespace with a leading slash, and none at its end unless it is the root."""
    names = namespace.strip("/")
    if names and not all(re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name) for name in names.split("/")):
        raise InputError(
            f"The namespace is {namespace!r}. Use letters, digits and underscores, as in robot_1."
        )
    return f"/{names}"


def shared_file(name: str) -> Path:
    """A file of config/ or rviz/: in the checkout, or wherever pip or colcon installed it."""
    package = Path(__file__).resolve().parents[2]
    ament = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    prefixes = [*map(str, package.parents), sys.prefix, *ament]
    places = [package.parent, *(Path(prefix, "share", "dun_slam") for prefix in prefixes)]
    for place in places:
        if (place / name).is_file():
            return place / name
    raise InputError(f"The package's file {name} is missing. Install dun_slam again.")

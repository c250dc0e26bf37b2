"""The options that several commands share.

Values stay text, so that options and parameter files get the same checks and the same messages.
"""

from typing import Annotated

from dun_slam.cli.parsing import Given, flag, option
from dun_slam.errors import InputError

Text = str | None


def recording(name: str) -> str:
    """The name of a recording. An unset shell variable must not mean the working directory."""
    if not name:
        raise InputError("The input's name is empty. Give a folder, a video or a bag.")
    return name


def parameters(command: Given) -> dict[str, object]:
    """The options that were given and are named for a setting. Those of the map have a rule."""
    from dun_slam.config.tree import SPECS

    given = {name: value for name, value in command.items() if value is not None}
    return {name: value for name, value in given.items() if name in SPECS and name != "localize"}


Calibration = Annotated[
    Text, option("FILE", "The lens calibration. Without it or a CameraInfo, it is learned.")
]
CeilingHeight = Annotated[Text, option("M", "Metres, vertically, from the camera to the ceiling.")]
Mount = Annotated[
    Text, option("X,Y,Z,R,P,Y", "The camera in base_link, in metres and degrees. Zeros look up.")
]
Estimators = Annotated[
    Text, option("A,B", "One or more: dun (default), ekf_slam, monoslam, baselines.", "--estimator")
]
Config = Annotated[
    Text, option("FILE", "A ROS parameter file, as the nodes take. Options beat it.")
]
Topic = Annotated[Text, option("NAME", "Which images of a bag; IMAGES,DEPTH also names the depth.")]
Rate = Annotated[Text, option("HZ", "The rate of a device, or of images that carry no time (30).")]
WheelOdometry = Annotated[
    Text, option("FILE_OR_TOPIC", "A TUM file, or a nav_msgs/Odometry topic of the bag.")
]
Target = Annotated[
    Text, option("FILE", "Rows of u v X Y Z: known points that give MonoSLAM its scale.")
]
Seed = Annotated[Text, option("N", "Seeds all sampling (0).")]
SaveMap = Annotated[Text, option("FILE", "Save the map here at the end.")]
LoadMap = Annotated[Text, option("FILE", "Continue this saved map.", "--map")]
KeepUnplaced = Annotated[
    bool | None,
    flag("Also save what never joined --map."),
]
Localize = Annotated[bool, flag("Use --map without changing it.")]

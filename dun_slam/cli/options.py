"""The options that several commands share.

Values stay text, so that options and parameter files get the same checks and the same messages.
"""

from typing import Annotated, Any

import typer

from dun_slam.errors import InputError

Text = str | None


def option(metavar: str, help: str, *names: str) -> Any:
    """An option whose help says what its default is, if that matters."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def recording(help: str) -> Any:
    """The positional argument that names a recording."""

    def check(name: str) -> str:
        if not name:  # An unset shell variable, which would otherwise mean the working directory.
            raise InputError("The input's name is empty. Give a folder, a video or a bag.")
        return name

    return typer.Argument(metavar="INPUT", help=help, show_default=False, callback=check)


def parameters(command: typer.Context) -> dict[str, object]:
    """The options that were given and are named for a setting. Those of the map have a rule."""
    from dun_slam.config.tree import SPECS

    given = {name: value for name, value in command.params.items() if value is not None}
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
    typer.Option("--keep-unplaced", help="Also save what never joined --map.", show_default=False),
]
Localize = Annotated[bool, typer.Option("--localize", help="Use --map without changing it.")]

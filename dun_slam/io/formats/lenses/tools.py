"""Whose file a calibration is, and where in it the lens stands. A new tool is a row of `TOOLS`."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from dun_slam.errors import InputError
from dun_slam.io.formats.lenses import colmap
from dun_slam.io.formats.lenses.fields import Fields, normalised, whole_pixels
from dun_slam.io.formats.lenses.keys import holds_lens, read_lens
from dun_slam.io.formats.lenses.models import Lens, model_named
from dun_slam.io.formats.lenses.topics import same_images

_HARMLESS = (
    # What the camera is, and where: ROS, Kalibr, EuRoC
    r"(camera)?(name|id)|serial(number)?|header|frameid|comments?|description|notes?|sensortype"
    r"|fps|ratehz|r|rectification(matrix)?|p|projection(matrix)?|dorectify|camoverlaps|rostopic"
    r"|t(bs|camimu|imucam|cncnm1)|timeshiftcamimu|linedelay"
    # How it was calibrated, and what follows from that: OpenCV's samples, and scripts
    r"|(calibration|calib)?(date|time|timestamp)|version|flags|ret(val)?|rms|.*err(ors?)?"
    r"|(n|num|nrof)(frames|images)|(frames|image|images)(count|used)|.*board.*|pattern.*"
    r"|(square|marker)(size|length).*|(fix)?aspectratio|[rt]vecs?|(rotation|translation)vectors"
    r"|extrinsic.*|(image|img|object|obj|grid)points|stddev.*|cameraresolution|idx"
    r"|(new|optimal)(camera)?(mtx|matrix|k)|map[xy12]"
)


@dataclass(frozen=True)
class Tool:
    """A tool's files. `wrote` recognises one, and `read` takes it and the images' topic.

    `harmless` matches the keys that the tool writes and that say nothing of the lens, besides the
    common ones. It is tried on the `normalised` whole path of a key, and on its last part.
    """

    name: str
    wrote: Callable[[Fields], bool]
    read: Callable[[Fields, str], Lens]
    harmless: str = ""

    def not_understood(self, fields: Fields) -> list[str]:
        """The keys that `read` has left, less the harmless ones."""
        return fields.unread(re.compile(f"{_HARMLESS}|{self.harmless}"))


def _orb_slam(fields: Fields, _topic: str) -> Lens:
    camera = fields.dotted("camera") | fields.dotted("camera1")
    lens = read_lens(camera).first_of(2 if fields.dotted("camera2") else 1, "the first")
    left = fields.dotted("left")
    return _before_rectifying(lens, read_lens(left, "radtan"), "LEFT.K") if left else lens


def _stella(fields: Fields, _topic: str) -> Lens:
    """OpenVSLAM, its forerunner, joined the same names with dots."""
    camera, rectifier = (fields.nested(n) | fields.dotted(n) for n in ("camera", "stereorectifier"))
    lens = read_lens(camera.renamed(cols="width", rows="height"))
    if not rectifier:
        return lens
    raw = read_lens(rectifier.renamed(kleft="k", dleft="d"), rectifier.text("model") or "radtan")
    return _before_rectifying(lens, raw, "K_left")


def _before_rectifying(rectified: Lens, raw: Lens, key: str) -> Lens:
    """The left lens of a pair whose images the tool rectifies itself."""
    lens = replace(raw, size=raw.size or rectified.size, rectified=rectified.pinhole)
    return lens.with_warning(
        f"is a stereo pair's: using the left camera, whose raw images follow {key}. If yours are "
        "rectified and their topic does not say so, remove the keys of the rectification."
    )


def _camodocal(fields: Fields, _topic: str) -> Lens:
    model = model_named([fields.text("modeltype") or "pinhole"])
    if model == "scaramuzza":
        return _scaramuzza(fields)
    for part in ("projection", "distortion", "mirror"):
        fields |= fields.nested(f"{part}parameters")
    if model == "equidistant":  # It counts the angle's own coefficient as k1.
        fields = fields.renamed(k2="k1", k3="k2", k4="k3", k5="k4")
    return read_lens(fields.renamed(gamma1="fx", gamma2="fy", mu="fx", mv="fy"), model)


def _scaramuzza(fields: Fields) -> Lens:
    affine, radius = fields.nested("affineparameters"), fields.nested("invpolyparameters")
    c, d, e, cx, cy = map(affine.number, ("ac", "ad", "ae", "cx", "cy"))
    terms = [radius.number(f"p{power}") for power in range(len([*radius]) or 1)]
    size = fields.pixels("imagewidth") + fields.pixels("imageheight")
    return Lens("scaramuzza", (c, 1.0, cx, cy), (d / (c or 1.0), e, *terms), size)


def _basalt(fields: Fields, _topic: str) -> Lens:
    rig = fields.nested("value0")
    if not (first := rig.nested("intrinsics")):
        raise InputError("Its value0 has no intrinsics. Give the calibration.json of Basalt.")
    name = first.text("cameratype")
    lens = read_lens(first, "none" if normalised(name) == "pinhole" else name)
    lens = replace(lens, size=whole_pixels(rig.numbers("resolution")[:2], "resolution"))
    cameras = rig.peek("intrinsics")
    return lens.first_of(len(cameras) if isinstance(cameras, list) else 1, "the first")


def _cameras(fields: Fields) -> list[str]:
    """The sections that hold a lens each."""
    names = (name for name in fields if isinstance(fields.peek(name), dict))
    return [name for name in names if holds_lens(Fields.of(fields.peek(name)))]


def _is_camchain(fields: Fields) -> bool:
    """Whether the lenses are in sections, as in Kalibr's camchain with its cam0 and cam1."""
    return any(re.fullmatch(r"cam\d+", name) or not holds_lens(fields) for name in _cameras(fields))


def _camchain(fields: Fields, topic: str) -> Lens:
    """The camera on the topic, or else the first. Keys beside the cameras hold for them all."""
    names = _cameras(fields)
    topics = (str(Fields.of(fields.peek(name)).peek("rostopic")) for name in names)
    named = [name for name, own in zip(names, topics, strict=True) if same_images(own, topic)]
    name = (named or names)[0]
    fields.skip(*(other for other in names if other != name))
    lens = read_lens(fields.without(*names) | fields.nested(name))
    return lens if named else lens.first_of(len(names), name)


def _is_stereo_pair(fields: Fields) -> bool:
    return any(len(fields.peek_numbers(name)) == 9 for name in ("m2", "k2", "cameramatrix2"))


def _stereo_pair(fields: Fields, _topic: str) -> Lens:
    names = {"k1": "k", "cameramatrix1": "k", "distcoeffs1": "d", "distortioncoefficients1": "d"}
    return read_lens(fields.renamed(**names, xi1="xi", p1="p")).first_of(2, "the first")


TOOLS = (
    Tool("COLMAP", lambda fields: fields.has(colmap.KEY), colmap.read),
    Tool(
        "Basalt",
        lambda fields: fields.has("value0"),
        _basalt,
        r"t(imu|mocap).*|vignette|(calib)?(accel|gyro).*|imuupdaterate|.*offsetns|rpmax",
    ),
    Tool(
        "stella_vslam",
        lambda fields: (fields.nested("camera") | fields.dotted("camera")).has("setup", "cols"),
        _stella,
        r"setup|colororder|focalxbaseline|depth(threshold|mapfactor)|[kdr]right|rleft|(feature"
        r"|preprocessing|tracking|mapping|initializer|keyframeinserter|relocalizer|loopdetector"
        r"|(global|graph)optimizer|system|markermodel|(pangolin|iridescence)viewer"
        r"|socketpublisher).*",
    ),
    Tool(
        "ORB-SLAM",
        lambda fields: (fields.dotted("camera") | fields.dotted("camera1")).has("fx", "fy"),
        _orb_slam,
        r"rgb|bf|new(width|height)|imagescale|(over)?lapping(begin|end)|thdepth|depthmapfactor"
        r"|tlr|tbc|thfarpoints|loopclosing|insertkfswhenlost"
        r"|(camera2|right|orbextractor|viewer|imu|stereo|rgbd|system).*",
    ),
    Tool(
        "VINS and camodocal",
        lambda fields: fields.has("projectionparameters", "invpolyparameters"),
        _camodocal,
        r"polyparameters|.*(topic|path)|estimate(extrinsic|td)|td|rollingshutter(tr)?|maxcnt|imu"
        r"|mindist|freq|fthreshold|showtrack|equalize|fisheye|flowback|max(solvertime|numiterations)"
        r"|keyframeparallax|(acc|gyr)[nw]|gnorm|loopclosure|loadpreviousposegraph|saveimage"
        r"|fastrelocalization|visualize.*|bodytcam\d|numofcam|multiplethread",
    ),
    Tool("Kalibr's chain", _is_camchain, _camchain),
    Tool(
        "OpenCV's stereo pair",
        _is_stereo_pair,
        _stereo_pair,
        r"([mkdpr]|xi|cameramatrix|distcoeffs|distortioncoefficients)2|r1|[tefq]",
    ),
    Tool("ROS, EuRoC, OpenCV and scripts", lambda _: True, lambda fields, _: read_lens(fields)),
)
"""The first that `wrote` a file reads it."""

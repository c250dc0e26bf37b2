"""One lens of each model, as each tool writes it."""

import io
import json
import struct

import numpy as np

from dun_slam.geometry.camera import Camera

PINHOLE = Camera(640, 480, 400.0, 410.0, 321.0, 243.5, "plumb_bob", (-0.2, 0.05, 5e-4, -3e-4))
FISHEYE = Camera(640, 480, 400.0, 410.0, 321.0, 243.5, "equidistant", (0.1, -0.03, 0.01, -0.002))
UNIFIED = Camera(640, 480, 400.0, 410.0, 321.0, 243.5, "unified", (*PINHOLE.distortion, 0.75))

K = [[400.0, 0.0, 321.0], [0.0, 410.0, 243.5], [0.0, 0.0, 1.0]]
INTRINSICS = {"fx": 400.0, "fy": 410.0, "cx": 321.0, "cy": 243.5}
RADTAN = dict(zip(("k1", "k2", "p1", "p2"), PINHOLE.distortion, strict=True))
KANNALA = dict(zip(("k1", "k2", "k3", "k4"), FISHEYE.distortion, strict=True))
SIZE = {"width": 640, "height": 480}


def lines(prefix, **values):
    return "".join(f"{prefix}{key}: {value}\n" for key, value in values.items())


def matrix(name, values):
    rows, cols = np.atleast_2d(values).shape
    head = lines("  ", rows=rows, cols=cols, dt="d")
    return f"{name}: !!opencv-matrix\n{head}  data:{np.ravel(values).tolist()}\n"


def orb_slam(terms, prefix="Camera.", intrinsics=INTRINSICS, **camera):
    return (
        "%YAML:1.0\n"
        + lines(prefix, **intrinsics, **terms)
        + lines("Camera.", **SIZE, fps=20, RGB=1, **camera)
        + "ThDepth: 35\nORBextractor.nFeatures: 1000\nViewer.PointSize:2\nIMU.NoiseGyro: 1.7e-4\n"
    )


def stella(model, terms, prefix="  ", intrinsics=INTRINSICS):
    camera = {"name": "top", "setup": "monocular", "model": f'"{model}"', "color_order": "Gray"}
    camera = lines(prefix, **camera, **intrinsics, **terms, fps=30, cols=640, rows=480)
    return "Camera:\n" * prefix.isspace() + camera + "Feature:\n  name: ORB\n  num_levels: 8\n"


def camodocal(model, **sections):
    head = lines("", model_type=model, camera_name="top", image_width=640, image_height=480)
    parts = (f"{name}_parameters:\n{lines('   ', **part)}" for name, part in sections.items())
    return f"%YAML:1.0\n---\n{head}{''.join(parts)}"


def kalibr(model, leading, distortion="none", terms=()):
    return "cam0:\n" + lines(
        "  ",
        cam_overlaps=[],
        camera_model=model,
        intrinsics=[*leading, *INTRINSICS.values()],
        distortion_model=distortion,
        distortion_coeffs=list(terms),
        resolution=[640, 480],
        rostopic="/top/image_raw",
    )


def basalt(model, cameras=1, **terms):
    rig = {
        "T_imu_cam": [{"px": 0.0, "qw": 1.0}] * cameras,
        "intrinsics": [{"camera_type": model, "intrinsics": INTRINSICS | terms}] * cameras,
        "resolution": [[640, 480]] * cameras,
        "vignette": [],
        "calib_gyro_bias": [0.0] * 12,
        "cam_time_offset_ns": 0,
    }
    return json.dumps({"value0": rig}, indent=4)


def colmap(model, *terms):
    head = "# Camera list with one line of data per camera:\n# Number of cameras: 1\n"
    return f"{head}1 {model} 640 480 400 410 321.5 244 {' '.join(map(str, terms))}\n"


def colmap_binary(number, *terms):
    numbers = (400, 410, 321.5, 244, *terms)
    return struct.pack(f"<QIiQQ{len(numbers)}d", 1, 1, number, 640, 480, *numbers)


def npz(*arrays, save=np.savez, **named):
    save(stream := io.BytesIO(), *arrays, **named)
    return stream.getvalue()


_D = [[*PINHOLE.distortion, 0.0]]
_VINS = "imu_topic: /imu0\nfisheye: 1\nmax_cnt: 150\n" + matrix("extrinsicRotation", np.eye(3))
_RAGGED = np.array([np.zeros(3), np.zeros(2)], object)

FILES = {
    "orb-slam2": (PINHOLE, orb_slam(RADTAN, bf=40)),
    "orb-slam3": (PINHOLE, 'File.version: "1.0"\n' + orb_slam(RADTAN, "Camera1.", type="PinHole")),
    "orb-slam3 fisheye": (FISHEYE, orb_slam(KANNALA, "Camera1.", type="KannalaBrandt8")),
    "orb-slam3 before 1.0": (FISHEYE, orb_slam(KANNALA, type="KannalaBrandt8", imageScale=0.5)),
    "stella": (PINHOLE, stella("perspective", RADTAN | {"k3": 0})),
    "stella fisheye": (FISHEYE, stella("fisheye", KANNALA)),
    "openvslam": (FISHEYE, stella("fisheye", KANNALA, "Camera.")),
    "vins": (PINHOLE, camodocal("PINHOLE", distortion=RADTAN, projection=INTRINSICS) + _VINS),
    "vins fisheye": (
        FISHEYE,
        camodocal(
            "KANNALA_BRANDT",
            projection={"k2": 0.1, "k3": -0.03, "k4": 0.01, "k5": -0.002}
            | {"mu": 400, "mv": 410, "u0": 321, "v0": 243.5},
        ),
    ),
    "vins mei": (
        UNIFIED,
        camodocal(
            "MEI",
            mirror={"xi": 0.75},
            distortion=RADTAN,
            projection={"gamma1": 400, "gamma2": 410, "u0": 321, "v0": 243.5},
        ),
    ),
    "kalibr omni": (UNIFIED, kalibr("omni", [0.75], "radtan", RADTAN.values())),
    "omnidir": (
        UNIFIED,
        lines("image_", **SIZE)
        + matrix("camera_matrix", K)
        + matrix("distortion_coefficients", PINHOLE.distortion)
        + matrix("xi", 0.75),
    ),
    "colmap": (PINHOLE, colmap("OPENCV", *PINHOLE.distortion)),
    "colmap fisheye": (FISHEYE, colmap("OPENCV_FISHEYE", *FISHEYE.distortion)),
    "colmap binary": (FISHEYE, colmap_binary(5, *FISHEYE.distortion)),
    "basalt": (PINHOLE, basalt("pinhole-radtan8", **RADTAN, k3=0, k4=0, k5=0, k6=0, rpmax=0)),
    "basalt fisheye": (FISHEYE, basalt("kb4", **KANNALA)),
    "json": (PINHOLE, json.dumps(SIZE | INTRINSICS | RADTAN)),
    "json fisheye": (
        FISHEYE,
        json.dumps({"model": "fisheye", "w": 640, "h": 480} | INTRINSICS | KANNALA),
    ),
    "json xi": (UNIFIED, json.dumps(INTRINSICS | RADTAN | {"xi": 0.75})),
    "json nested": (
        PINHOLE,
        json.dumps(
            {"camera": {"image_size": SIZE, "intrinsics": INTRINSICS, "distortion": RADTAN}}
        ),
    ),
    "json both ways": (PINHOLE, json.dumps({"K": K, "D": _D, "rms": 0.2} | INTRINSICS | RADTAN)),
    "npz": (PINHOLE, npz(ret=0.2, mtx=K, dist=_D, rvecs=_RAGGED, mapx=np.zeros((60, 80)))),
    "npz unnamed": (PINHOLE, npz(np.asfortranarray(K), np.array(_D, ">f8"))),
    "npz fisheye": (
        FISHEYE,
        npz(save=np.savez_compressed, K=K, D=FISHEYE.distortion, DIM=(640, 480), model="fisheye"),
    ),
}
"""By name: the camera, and the file's text or bytes."""


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path

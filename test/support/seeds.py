"""Small valid inputs of every kind, for the property tests and the fuzz run to damage."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from support import lens_files
from support.bags import CONTAINERS, BagWriter
from support.encodings import compressed_bytes
from support.packets import packets

from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.records import Estimate, PoseChange, Sightings, State, Step, Trajectory
from dun_slam.ros.wire import messages, steps
from dun_slam.ros.wire.cdr import Writer
from dun_slam.ros.wire.graph import GraphWriter

FIXTURES = Path(__file__).parents[1] / "fixtures"
PICTURE = np.random.default_rng(0).integers(0, 256, (8, 8), dtype=np.uint8)
START = 1_700_000_000 * 10**9
CALIBRATIONS = [
    b"image_width: 64\nimage_height: 48\ncamera_matrix:\n  data: [50, 0, 32, 0, 50, 24, 0, 0, 1]\n"
    b"distortion_model: radtan\nD: [0.1, 0, 0, 0, 0]\nbinning_x: 2\nroi: {x_offset: 2, width: 8}",
    b"cam0:\n  intrinsics: [50, 50, 32, 24]\n  resolution: [64, 48]\n  camera_model: pinhole\n",
    b"[image]\nwidth\n64\nheight\n48\ncamera matrix\n50 0 32\n0 50 24\n0 0 1\ndistortion\n0 0 0 0",
    b'<?xml version="1.0"?><s><K><data>50 0 32 0 50 24 0 0 1</data></K><D>0 0 0 0 0</D></s>',
]
CONFIG = b"""/**:
  ros__parameters:
    mount: [0, 0, 0.3, 0, 0, 90]
    calibration: lens.yaml
    estimators: [dun]
    odometry: {bases: 2}
/a/dun_node:
  ros__parameters: {use_sim_time: true}
"""


class Seed(NamedTuple):
    """Files by their relative names, and the file or folder among them that a user would name."""

    files: dict[str, bytes]
    entry: str

    @classmethod
    def at(cls, path):
        files = [file for file in (path, *sorted(path.rglob("*"))) if file.is_file()]
        return cls({str(f.relative_to(path.parent)): f.read_bytes() for f in files}, path.name)

    def write(self, folder):
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        return folder / self.entry


def single(*contents, name="file"):
    return [Seed({name: each.encode() if type(each) is str else each}, name) for each in contents]


def built(name, build, *arguments):
    """What `build(path, *arguments)` writes."""
    with tempfile.TemporaryDirectory() as folder:
        build(Path(folder, name), *arguments)
        return Seed.at(Path(folder, name))


def rows(row, count=4):
    return "".join(row.format(k=k, next=(k + 1) % count) + "\n" for k in range(count))


def poses():
    pose, ros1 = "1.5,{k},0.0,0.0,0.0,0.6,0.8", "%time,field.header.stamp,field.header.frame_id"
    ros1 += "".join(f",field.pose.position.{axis}" for axis in "xyz")
    ros1 += "".join(f",field.pose.orientation.{axis}" for axis in "xyzw")
    return single(
        "# t x y z qx qy qz qw\n" + rows("{k}.5 1 2 3 0 0 0 1"),
        "t;x;y;yaw\n" + rows('{k},5;1;2;"3"'),
        rows("17,{k}000,map," + pose),
        rows("17,{k}000,odom,base_link," + pose + ",0.5" * 78),
        rows("17,{k}000,odom,base_link," + pose + ",18,{k},odom,base_link," + pose),
        ros1 + "\n" + rows("1700000000{k}00000060,1700000000{k}00000000,map," + pose),
    )


def graphs():
    return single(
        rows("VERTEX_SE2 {k} 0 0 0") + rows("EDGE_SE2 {k} {next} 1 0 1.57 90 1 2 80 3 70"),
        rows("EDGE2 {k} {next} 1 0 1.57 90 1 80 70 2 3"),
        rows("EDGE_SE2 1729382256910270464{k} 1729382256910270464{next} 1 0 1.57 9 0 0 9 0 9"),
    )


def robot_logs():
    """The second is long enough for the sensors' errors to be fitted."""

    def log(count):
        files = {
            "Barcodes.dat": "# Subject # Barcode #\n1 5\n6 63\n7 81\n",
            "Robot1_Odometry.dat": "# Time  forward  angular\n" + rows("{k}.0 0 0.01", count),
            "Robot1_Measurement.dat": rows("{k}.1 63 2 0.5\n{k}.1 81 3 0.1", count),
            "Robot1_Groundtruth.dat": rows("{k}.0 1 2 0.5", count),
        }
        return Seed({k: text.encode() for k, text in files.items()}, "Robot1_Measurement.dat")

    return [log(3), log(32)]


def targets():
    return single(rows("1{k} 20.5 {k} 0.25 0"), "X,Y,Z,u,v\n" + rows("{k},0.25,0,1{k},20.5"))


def points():
    return single(rows("{k} 0.5 1{k} 20"), "name,map_x,map_y,x,y\n" + rows("a;b,{k},0.5,1{k},20"))


def parameter_files():
    return [*single(CONFIG), *(Seed.at(path) for path in sorted(FIXTURES.glob("*.yaml")))]


def lenses():
    return single(*CALIBRATIONS, *(content for _, content in lens_files.FILES.values()))


def images():
    suffixes = (".png", ".jpg", ".bmp", ".tif", ".webp", ".pgm")
    return single(*(cv2.imencode(suffix, PICTURE)[1].tobytes() for suffix in suffixes))


def folders():
    grey, deep = (compressed_bytes(PICTURE, format) for format in ("png", "mono16; png"))

    def folder(inner, lists):
        files = {f"{inner}{k}.png": grey for k in range(3)}
        files |= {"depth/0.png": deep} if "depth.txt" in lists else {}
        files |= {name: text.encode() for name, text in lists.items()}
        return Seed({f"drive/{name}": data for name, data in files.items()}, "drive")

    asl = "#timestamp [ns],filename\n" + rows("1700000000{k}00000000,{k}.png", 3)
    return [
        folder("rgb/", {"rgb.txt": rows("1.{k} rgb/{k}.png", 3), "depth.txt": "1 depth/0.png"}),
        folder("image_0/", {"times.txt": rows("{k}.0e-01", 3)}),
        folder("mav0/cam0/data/", {"mav0/cam0/data.csv": asl}),
    ]


def videos():
    def build(path, codec):
        writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*codec), 10.0, (32, 32))
        for shift in range(5):
            writer.write(np.dstack([np.tile(np.roll(PICTURE, shift, 1), (4, 4))] * 3))
        writer.release()

    kinds = {"a.mp4": "mp4v", "a.avi": "MJPG", "a.mkv": "FFV1"}
    return [built(name, build, codec) for name, codec in kinds.items()]


def bags():
    def build(path, container):
        with BagWriter(path, container) as bag:
            for k in range(4):
                stamp = START + k * 10**8
                if container.startswith("mcap"):
                    bag.compressed(stamp, PICTURE)
                    bag.depth(stamp, 1.0 + PICTURE / 99, "32FC1 compressedDepth png")
                else:
                    bag.image(stamp, PICTURE)
                    bag.depth(stamp, 1.0 + PICTURE / 99, "16UC1")
                bag.odometry(stamp, (k / 10, 0.0, 0.0), twist=(1.0, 0.0, 0.0))
            bag.info(START, Camera(8, 8, 5.0, 5.0, 4.0, 4.0))

    return [built("run", build, container) for container in CONTAINERS]


def video_bags():
    """With the wheels on TF."""

    def build(path, container, kind):
        with BagWriter(path, container) as bag:
            for stamp, data in packets(bf="2")[:5]:
                bag.packet(stamp, data, kind)
                bag.transform(stamp, "odom", "base_link", (stamp % 10**9 / 1e9, 0.0, 0.1))

    kinds = {"mcap": "foxglove", "ros1": "ffmpeg", "sqlite3": "compressed"}
    return [built("run", build, *each) for each in kinds.items()]


def maps():
    return [Seed.at(path) for path in sorted(FIXTURES.glob("*.map"))]


def topics():
    """Messages in CDR, by what they are."""
    pose, noise = (1.0, 2.0, 0.3), np.diag((4.0, 2.0, 1.0)) / 1e4
    seen = Sightings(np.arange(2), np.eye(2), np.tile(np.eye(2), (2, 1, 1)), heights=np.ones(2))
    step = Step(START, True, (PoseChange(5, pose, noise),), False, pose, noise, sightings=seen)
    path = Trajectory(START + np.arange(3), se2.to_spatial(np.eye(3)))
    jpeg = np.frombuffer(compressed_bytes(PICTURE, "jpeg"), np.uint8)
    status = Writer().header(START, "").numbers("I", 1).numbers("B", 0).string("dun").string("ok")
    status.string("dun_slam").numbers("I", 1).string("state").string("tracking")
    transform = messages.Transform(START, "odom", "base_link", messages.spatial(pose))
    graph = GraphWriter("map")
    return {
        "odometry": [*steps.write_parts(step, "odom")],
        "pose": [messages.write_pose(Estimate(START, State.TRACKING, pose, noise), "map")],
        "path": [messages.write_path(START, "map", path)],
        "image": [
            messages.write_image(START, "a", each) for each in (PICTURE, cv2.merge([PICTURE] * 3))
        ],
        "compressed": [messages.write_compressed(START, "camera", "jpeg", jpeg)],
        "landmarks": [steps.write_landmarks(step, "base_link")],
        "graph": [*graph.begin([Step(5, True)]), *graph.keyframe(step), *graph.whole()],
        "grid": [messages.write_grid(START, "map", PICTURE.astype(np.int8), 0.05, pose)],
        "tf": [messages.write_transform(transform)],
        "diagnostics": [status.done()],
    }

"""The measurement model: where a landmark appears from a body pose, under a rolling shutter.

With inverse height r, a landmark is the homogeneous point (direction + r origin, r) of the map. The
ray that a camera sees is linear in r as long as the camera stays level, so a landmark can be used
from its first frame, however vague r is. The functions run in plain Python and in kernels alike.
"""

import math

from dun_slam.arrays import Floats
from dun_slam.geometry.camera import project_ray, project_with_jacobian
from dun_slam.inference.blocks import Block, Vector, apply, dot, transpose
from dun_slam.jit import helper
from dun_slam.mapping.tables import Row

View = tuple[Block, Vector, Vector, Vector, Vector]
"""A body's rotation, position, velocity and angular velocity, and its camera's position on it."""
PoseRow = tuple[float, float, float, float, float, float]


@helper
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def vector(values: Floats, start: int = 0) -> Vector:
    """Three numbers of an array."""
    return float(values[start]), float(values[start + 1]), float(values[start + 2])


@helper
def rotation_of(pose: Floats) -> Block:
    """`map_R_base` of a body pose."""
    cr, cp, cy = math.cos(pose[3]), math.cos(pose[4]), math.cos(pose[5])
    sr, sp, sy = math.sin(pose[3]), math.sin(pose[4]), math.sin(pose[5])
    return (cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr,
            sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr,
            -sp, cp * sr, cp * cr)  # fmt: skip


@helper
def view_of(rotation: Block, pose: Floats, twist: Floats, camera: Floats) -> View:
    """A `View`, from the pose's own `rotation`, which callers work out once."""
    return rotation, vector(pose), vector(twist), vector(twist, 3), vector(camera)


@helper
def keyframe_view(keyframe: Row) -> View:
    """That of a row of the keyframes' table."""
    pose = keyframe["pose"]
    return view_of(rotation_of(pose), pose, keyframe["twist"], keyframe["camera"])


@helper
def drift(view: View, point: Vector, weight: float) -> Vector:
    """The velocity of the homogeneous point (point, weight) of the body, in the body's axes."""
    return plus(cross(view[3], point), view[2], weight)


@helper
def line_of(landmark: Row, host: View, readout: float) -> tuple[Vector, Vector]:
    """A landmark's direction and origin in the map, when its host read the landmark's row."""
    delay, ray, camera = readout * landmark["row_time"], vector(landmark["ray"]), host[4]
    direction = apply(host[0], plus(ray, drift(host, ray, 0.0), delay))
    origin = apply(host[0], plus(camera, drift(host, camera, 1.0), delay))
    return direction, plus(host[1], origin, 1.0)


@helper
def direction_to(
    view: View, direction: Vector, origin: Vector, inverse_height: float, delay: float
) -> tuple[Vector, Vector]:
    """The direction from the camera to a landmark, in the body's axes, `delay` after mid-frame.

    Also returns the lever from the body to the landmark in the map's axes, at the same scale.
    """
    lever = plus(direction, plus(origin, view[1], -1.0), inverse_height)
    point = apply(transpose(view[0]), lever)
    point = plus(point, drift(view, point, inverse_height), -delay)
    return plus(point, view[4], -inverse_height), lever


@helper
def gradient_of(seen: Vector, a: float, b: float) -> Vector:
    """The derivative by a direction of a x + b y, where x and y are those of its ray."""
    scale = 1.0 / abs(seen[2])
    return a * scale, b * scale, -(a * seen[0] + b * seen[1]) * scale / seen[2]


@helper
def by_pose(gradient: Vector, lever: Vector, inverse_height: float, rotation: Block) -> PoseRow:
    """The derivative by a body pose, for a point that the body carries at `lever`.

    `gradient` is the derivative by that point, in the map's axes.
    """
    torque = cross(lever, gradient)
    level = math.sqrt(rotation[0] ** 2 + rotation[3] ** 2)
    return (
        inverse_height * gradient[0],
        inverse_height * gradient[1],
        inverse_height * gradient[2],
        dot(torque, (rotation[0], rotation[3], rotation[6])),
        (torque[1] * rotation[0] - torque[0] * rotation[3]) / level,
        torque[2],
    )


@helper
def baseline_of(view: View, origin: Vector) -> Vector:
    """From the camera to a landmark's origin, in the body's axes: d(sight) / d(inverse height)."""
    return plus(apply(transpose(view[0]), plus(origin, view[1], -1.0)), view[4], -1.0)


@helper
def pixel_of(lens: Floats, camera_R_base: Block, seen: Vector) -> tuple[float, float]:
    """Where a direction in the body's axes appears; NaN where the lens cannot see."""
    x, y, z = apply(camera_R_base, seen)
    return project_ray(lens, x, y, z)


@helper
def pixel_and_jacobian(
    lens: Floats, camera_R_base: Block, seen: Vector
) -> tuple[float, float, tuple[float, float, float, float]]:
    """`pixel_of`, and by rows its derivative by the x and y of the direction's ray."""
    x, y, z = apply(camera_R_base, seen)
    u, v, by_u, by_v = project_with_jacobian(lens, x, y, z)
    base_R_camera, height = transpose(camera_R_base), abs(seen[2])
    (a, b, _), (c, d, _) = apply(base_R_camera, by_u), apply(base_R_camera, by_v)
    return u, v, (a * height, b * height, c * height, d * height)

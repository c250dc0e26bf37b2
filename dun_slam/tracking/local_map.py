"""The landmarks that a frame may see, made ready for projection, with what recent frames said."""

import numpy as np

from dun_slam.arrays import Ints
from dun_slam.inference.blocks import apply
from dun_slam.inference.order import bisect
from dun_slam.jit import kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.tables import Table

TRACK = np.dtype(
    [
        ("landmark", "<i8"),
        ("direction", "<f8", 3),  # with `origin`, as in `projection`
        ("origin", "<f8", 3),
        ("axes", "<f8", 6),  # how `direction` changes for a pixel of the patch: right, then down
        ("inverse_height", "<f8"),  # the map's, updated with the latest match alone
        ("variance", "<f8"),
        ("streak", "<i8"),  # frames in a row as an inlier with less than the mean information
        ("misses", "<i8"),  # frames in a row; -1 until it has been looked for
    ]
)


class LocalMap:
    """The landmarks of some keyframes. Those of known height come first, and the older of them."""

    def __init__(self, atlas: Atlas, keyframes: list[int], earlier: "LocalMap | None" = None):
        self.keyframes, self.version = keyframes, atlas.version
        ids = atlas.seen_by(keyframes)
        order = (~atlas.is_measured(ids)).argsort(kind="stable")
        self.patches = atlas.patches(ids).take(order, axis=0)
        self.tracks: Table = np.empty(len(ids), TRACK)
        _fill(self.tracks, ids[order], atlas.landmarks.rows, atlas.states.rows)
        self.inverse_height = float(self.tracks["inverse_height"].sum()) / max(len(ids), 1)
        if earlier is not None:
            _carry_over(
                earlier.tracks, self.tracks, ids, order.argsort(), earlier.version == self.version
            )


@kernel
def _carry_over(earlier: Table, tracks: Table, ids: Ints, rows: Ints, with_heights: bool) -> None:
    """Keep what recent frames said. The sorted landmarks `ids` are in these `rows` of `tracks`."""
    for old in earlier:
        k = bisect(ids, 0, len(ids), old["landmark"])
        if k < len(ids) and ids[k] == old["landmark"]:
            track = tracks[rows[k]]
            track["misses"], track["streak"] = old["misses"], old["streak"]
            if with_heights:
                track["inverse_height"], track["variance"] = old["inverse_height"], old["variance"]


@kernel
def _fill(tracks: Table, ids: Ints, landmarks: Table, keyframes: Table) -> None:
    for i in range(len(ids)):
        track, landmark = tracks[i], landmarks[ids[i]]
        host, shape = keyframes[landmark["host"]], landmark["ray_per_pixel"]
        if i == 0 or landmark["host"] != landmarks[ids[i - 1]]["host"]:
            view = model.keyframe_view(host)
        R = view[0]
        direction, origin = model.line_of(landmark, view, host["readout"])
        # The patch is taken to be level, which most of what is overhead is.
        right, down = apply(R, (shape[0], shape[2], 0.0)), apply(R, (shape[1], shape[3], 0.0))
        for k in range(3):
            track["direction"][k], track["origin"][k] = direction[k], origin[k]
            track["axes"][k], track["axes"][3 + k] = right[k], down[k]
        track["landmark"], track["misses"], track["streak"] = ids[i], -1, 0
        track["inverse_height"], track["variance"] = (
            landmark["inverse_height"],
            landmark["variance"],
        )

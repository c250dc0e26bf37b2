import cv2
import numba
import numpy as np
import pytest

from dun_slam.inference import lanes


@numba.njit
def _blend(rows, factor):
    first, second = lanes.load(rows, (0, 1)), lanes.load(rows, (1, 2))
    first += 1.0 - factor * second * 2
    lanes.store(rows, (2, 0), first - 3)
    return lanes.total(first * second)


@numba.njit
def _sample(image, positions):
    u, v = lanes.load(positions, (0, 0)), lanes.load(positions, (1, 0))
    lanes.store(positions, (0, 0), lanes.interpolate(image, u, v))
    lanes.store(positions, (1, 0), lanes.load(image, (3, 1)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_compute_as_numpy_does(dtype):
    rows = np.random.default_rng(0).normal(size=(3, 10)).astype(dtype)
    first, rest = rows[0, 1:9] + 1.0 - 0.6 * rows[1, 2:], rows[2, 8:].copy()
    assert _blend(rows, 0.3) == pytest.approx(first @ rows[1, 2:], rel=1e-5)
    assert rows[2] == pytest.approx([*(first - 3), *rest], rel=1e-5)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_pixels_are_interpolated_as_by_opencv_over_their_whole_range(dtype):
    rng = np.random.default_rng(1)
    image = rng.integers(0, np.iinfo(dtype).max, (7, 11), dtype, endpoint=True)
    positions = (rng.integers(0, ((320,), (192,)), (2, 8)) / 32).astype(np.float32)
    expected = cv2.remap(image.astype(np.float32), *positions[:, None], cv2.INTER_LINEAR)[0]
    _sample(image, positions)
    assert positions[0] == pytest.approx(expected, rel=1e-5)
    assert positions[1].tolist() == image[3, 1:9].tolist()


def test_an_array_with_gaps_is_refused():
    with pytest.raises(numba.TypingError):
        _blend(np.zeros((3, 20))[:, ::2], 0.3)

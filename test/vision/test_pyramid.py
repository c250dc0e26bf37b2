import cv2
import numpy as np
import pytest

from dun_slam.vision.pyramid import LEVELS, build_pyramid, grey_levels


@pytest.mark.parametrize("shape", [(96, 96), (97, 131), (102, 645)])
def test_each_level_is_opencvs_to_a_fiftieth_of_a_grey_level(shape):
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    image[:30, :30] = 255
    pyramid, expected = build_pyramid(image), image.astype(np.float32)
    for level in range(LEVELS):
        np.testing.assert_allclose(grey_levels(pyramid, level), expected, atol=0.02)
        expected = cv2.pyrDown(expected)


def test_a_crop_or_a_read_only_image_gives_the_same():
    image = np.random.default_rng(0).integers(0, 256, (100, 120), np.uint8)
    expected, frozen = build_pyramid(image[:, 10:].copy()), image[:, 10:].copy()
    frozen.flags.writeable = False
    for awkward in (image[:, 10:], frozen):
        np.testing.assert_array_equal(build_pyramid(awkward)[1][-1], expected[1][-1])

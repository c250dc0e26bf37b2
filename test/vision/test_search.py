import cv2
import numpy as np
import pytest

from dun_slam.vision.search import Outcome, cut_patch, search

# Fine detail, so that no other patch is like the one at POINT: smooth ramps all correlate.
NOISE = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(120, 160)), (0, 0), 1.3)
IMAGE = np.clip(128 + 40 * NOISE / NOISE.std(), 0, 255).astype(np.uint8)
POINT = np.array((80.0, 60.0))


def find(image, centre, ellipse, warp=((1, 0), (0, 1)), source=IMAGE, reach=100.0, level=0):
    """The outcome, pixel and covariance. `image` and `source` are those of the `level`."""
    patches, levels = cut_patch(source, *POINT)[None], np.array([level])
    images = (np.zeros_like(image), image) if level else (image, np.zeros_like(image))
    arrays = (np.array([value], float) for value in (warp, centre, ellipse))
    matches = search(images, patches, levels, *arrays, reach, np.array((0.8, 0.8)))
    return [field[0] for field in matches[:3]]


def moved(linear, shift):
    affine = np.column_stack((linear, POINT + shift - linear @ POINT))
    return cv2.warpAffine(IMAGE, affine, (160, 120), flags=cv2.INTER_CUBIC)


@pytest.mark.parametrize(("angle", "zoom"), [(0.0, 1.0), (0.8, 1.0), (3.0, 1.4), (-1.5, 0.75)])
def test_finds_a_warped_patch_to_a_fraction_of_a_pixel_under_another_exposure(angle, zoom):
    linear = zoom * np.array(((np.cos(angle), -np.sin(angle)), (np.sin(angle), np.cos(angle))))
    for shift in np.random.default_rng(0).uniform(-5, 5, (10, 2)):
        image = (moved(linear, shift) * 0.5 + 30).astype(np.uint8)
        outcome, pixel, _ = find(image, POINT, 100 * np.eye(2), np.linalg.inv(linear))
        assert outcome == Outcome.FOUND
        assert pixel == pytest.approx(POINT + shift, abs=0.12)


def test_looks_only_inside_the_ellipse_and_the_reach():
    diagonal = ((400.0, 390.0), (390.0, 400.0))
    assert find(IMAGE, np.add(POINT, (12, 12)), diagonal)[0] == Outcome.FOUND
    assert find(IMAGE, np.add(POINT, (12, -12)), diagonal)[0] == Outcome.MISSING
    assert find(IMAGE, np.add(POINT, (12, 12)), diagonal, reach=8.0)[0] == Outcome.MISSING


def test_a_twin_in_the_ellipse_makes_it_ambiguous():
    image = IMAGE.copy()
    image[52:69, 92:109] = IMAGE[52:69, 72:89]
    assert find(image, POINT, 900 * np.eye(2))[0] == Outcome.AMBIGUOUS
    assert find(image, POINT, 100 * np.eye(2))[0] == Outcome.FOUND


def test_covariance_is_long_along_an_edge():
    source = (IMAGE * 0.2 + 150 * (np.arange(160) > 80)).astype(np.uint8)
    noisy = (source + np.random.default_rng(0).integers(0, 6, source.shape)).astype(np.uint8)
    _, _, covariance = find(noisy, POINT, 4 * np.eye(2), source=source)
    assert covariance[1, 1] > 10 * covariance[0, 0] > 0


@pytest.mark.parametrize("angle", [0.0, 0.5, 1.57, 2.4])
def test_an_edge_is_measured_only_across_itself(angle):
    normal = np.array((np.cos(angle), np.sin(angle)))
    across = (np.indices((160, 120)).T - POINT) @ normal
    source, image = ((128 + 60 * np.tanh(across - at)).astype(np.uint8) for at in (0.0, 4.3))
    outcome, pixel, covariance = find(image, POINT, 100 * np.eye(2), source=source)
    assert outcome == Outcome.FOUND
    assert (pixel - POINT) @ normal == pytest.approx(4.3, abs=0.1)
    information = np.linalg.inv(covariance + 0.01 * np.eye(2))
    assert information == pytest.approx(100 * np.outer(normal, normal), abs=35)
    assert np.trace(covariance) > 1000


def test_a_patch_of_level_1_is_placed_in_pixels_of_level_0():
    image = moved(np.eye(2), (2.3, -1.6))
    _, half, covariance = find(image, POINT, 25 * np.eye(2))
    _, full, larger = find(image, 2 * POINT, 100 * np.eye(2), level=1)
    assert (full, larger) == (pytest.approx(2 * half), pytest.approx(4 * covariance))
    assert find(image, 2 * POINT, 4 * np.eye(2), level=1)[0] == Outcome.MISSING


@pytest.mark.parametrize("centre", [(-50, 60), (80, 1e9), (0, 0), (159, 119), (np.nan, 3)])
def test_a_centre_on_or_beyond_the_border_finds_nothing(centre):
    assert find(IMAGE, centre, 100 * np.eye(2))[0] == Outcome.MISSING


def test_flat_images_and_flat_patches_match_nothing():
    flat = np.full_like(IMAGE, 255)
    for image, source in ((flat, IMAGE), (IMAGE, flat), (flat, flat)):
        assert find(image, POINT, 100 * np.eye(2), source=source)[0] == Outcome.MISSING

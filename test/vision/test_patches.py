"""Patch alignment: where it lands, and what it says that it knows."""

import math

import cv2
import numpy as np
import pytest

from dun_slam.vision.patches import BLIND, cut_patches, make_scratch, search_patch
from dun_slam.vision.pyramid import build_pyramid

SIDE, CENTRE = 200, (100.0, 100.0)
EVERYWHERE = np.ones((SIDE // 2, SIDE // 2), np.uint8)
ROWS, COLUMNS = np.indices((SIDE, SIDE))


def texture(blur, contrast, seed=0):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), (0, 0), blur)
    return 128.0 + contrast * noise / noise.std()


def search(scene, shift, turn=0.0, noise=1.0, seed=0, light=lambda image: image, other=None):
    """Cut a patch at the centre, and look for it after the scene has moved."""
    rng, warp = (
        np.random.default_rng(seed),
        cv2.getRotationMatrix2D(CENTRE, math.degrees(turn), 1.0),
    )
    warp[:, 2] += shift
    moved = cv2.warpAffine(
        scene if other is None else other, warp, (SIDE, SIDE), flags=cv2.INTER_CUBIC
    )
    first, second = (
        build_pyramid(np.rint(image + rng.normal(0, noise, image.shape)).clip(0, 255))
        for image in (scene, light(moved))
    )
    (patches,) = cut_patches(first, EVERYWHERE, np.array([CENTRE]))
    shape = tuple(warp[:, :2].ravel())
    return search_patch(second, patches, CENTRE, CENTRE, shape, (3, 0), make_scratch())


@pytest.mark.parametrize("turn", [0.0, 0.7, 3.0])
def test_finds_a_turned_patch_under_another_exposure_and_shading(turn):
    scene = texture(1.5, 15.0) + texture(6.0, 15.0, 1) - 128.0
    match, level = search(scene, (6.3, -4.6), turn, light=lambda image: 0.6 * image + 0.2 * COLUMNS)
    assert math.dist(match[:2], (106.3, 95.4)) < 3.0 * math.sqrt(match[4] + match[5]) < 0.5
    assert level <= 1


@pytest.mark.parametrize("angle", [0.0, 0.4, 1.2])
def test_an_edge_counts_only_across_itself(angle):
    normal = np.array((math.cos(angle), math.sin(angle)))
    edge = 128.0 + 30.0 * np.tanh((COLUMNS - 100) * normal[0] + (ROWS - 100) * normal[1])
    (u, v, *axis, across, along), _ = search(edge, (1.5, 2.5))
    assert abs(normal @ axis) > 0.99
    assert normal @ (u - 101.5, v - 102.5) == pytest.approx(0.0, abs=0.1)
    assert (across < 0.1**2, along) == (True, BLIND)


def test_texture_fainter_than_the_noise_is_measured_on_a_coarse_level():
    match, level = search(texture(4.0, 1.0), (2.0, 1.0), noise=2.0)
    assert level >= 1
    assert match[:2] == pytest.approx((102.0, 101.0), abs=1.5)


def test_the_variances_are_those_of_the_errors():
    sizes = []
    for seed in range(40):
        (u, v, c, s, *variances), _ = search(
            texture(2.0, 5.0, seed), (0.4, 0.3), noise=2.0, seed=seed
        )
        errors = np.array(((c, s), (-s, c))) @ (u - 100.4, v - 100.3)
        sizes += [
            e**2 / variance
            for e, variance in zip(errors, variances, strict=True)
            if variance < BLIND
        ]
    assert len(sizes) > 60
    assert 0.3 < np.mean(sizes) < 1.5


def test_noise_alone_seldom_matches():
    blank = np.full((SIDE, SIDE), 128.0)
    assert sum(search(blank, (0, 0), noise=3.0, seed=seed)[1] >= 0 for seed in range(60)) <= 3


def test_a_patch_that_touches_the_mask_is_blank():
    allowed = EVERYWHERE.copy()
    allowed[:, 57:] = 0
    (patches,) = cut_patches(build_pyramid(texture(2.0, 20.0)), allowed, np.array([CENTRE]))
    assert patches.any(axis=(1, 2)).tolist() == [True, True, False, False]

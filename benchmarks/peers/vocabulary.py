"""A vocabulary tree of ORB descriptors, in DBoW2's text format. ORB-SLAM3's wheel has none.

The method is that of Galvez-Lopez and Tardos (2012): k-medians at each node, and words weighted by
their inverse document frequency. The tree has the branching and depth of ORB-SLAM3's own.
"""

import math
import sys
from dataclasses import dataclass

import cv2
import numpy as np

from benchmarks.recordings import CACHE
from dun_slam.arrays import Grey
from dun_slam.files.atomic import write_file
from dun_slam.sim.simulation import Simulation

BRANCHING, DEPTH = 10, 6
TRAINING_SCENES = ("office_floor", "tiled_room", "flat", "loft", "car_park", "shop")
TRAINING_SEED = 7
"""Drives are scored at seed 0, so these are other buildings, with other paint."""

_IMAGES_A_SCENE = 50
_ITERATIONS = 10
_L1_NORM = _TF_IDF = 0  # In DBoW2's lists of scores and of weightings.


@dataclass(frozen=True, eq=False)
class Node:
    """`parent` counts from 1 in the list of nodes; 0 is the root. Only a word has a `weight`."""

    parent: int
    descriptor: Grey
    weight: float | None


def vocabulary_file():
    """The vocabulary, which is trained once and kept beside the recordings."""
    file = CACHE / "orb_vocabulary.txt"
    if not file.exists():
        print("Training ORB-SLAM3's vocabulary, once.", file=sys.stderr)
        CACHE.mkdir(parents=True, exist_ok=True)
        write_file(file, format_vocabulary(train(list(_training_descriptors()))))
    return file


def _training_descriptors():
    orb = cv2.ORB_create(1000, fastThreshold=7)
    for scene in TRAINING_SCENES:
        simulation = Simulation(scene, TRAINING_SEED)
        chosen = np.linspace(0, len(simulation) - 1, _IMAGES_A_SCENE).astype(int).tolist()
        for frame in simulation.render(chosen):
            if (descriptors := orb.detectAndCompute(frame.image, None)[1]) is not None:
                yield descriptors


def train(images):
    """The nodes of a tree, parents first, from each image's descriptors (N, 32)."""
    bits = np.unpackbits(np.vstack(images), axis=1)
    image_of = np.repeat(np.arange(len(images)), [len(image) for image in images])
    random, nodes = np.random.default_rng(0), []

    def split(parent, members, level):
        centres, nearest = _k_medians(bits[members].astype(np.float32), random)
        for index in np.unique(nearest):
            cluster, descriptor = members[nearest == index], np.packbits(centres[index] > 0)
            if level < DEPTH and len(cluster) > BRANCHING:
                nodes.append(Node(parent, descriptor, None))
                split(len(nodes), cluster, level + 1)
            else:
                weight = math.log(len(images) / len(set(image_of[cluster])))
                nodes.append(Node(parent, descriptor, weight))

    split(0, np.arange(len(bits)), 1)
    return nodes


def _k_medians(bits, random):
    """Up to `BRANCHING` centres for rows of 0 and 1, and the index of each row's nearest."""
    centres = bits[random.permutation(len(bits))[:BRANCHING]]
    nearest = _nearest(bits, centres)
    for _ in range(_ITERATIONS):
        membership = np.float32(nearest == np.unique(nearest)[:, None])
        # Under the Hamming distance, the median of a cluster is each bit's majority.
        centres = np.float32(2 * membership @ bits > membership.sum(axis=1, keepdims=True))
        before, nearest = nearest, _nearest(bits, centres)
        if np.array_equal(before, nearest):
            break
    return centres, nearest


def _nearest(bits, centres):
    """The Hamming distance is |b| + |c| - 2 b.c, of which |b| is the same for every centre."""
    return np.argmin(centres.sum(axis=1) - 2 * bits @ centres.T, axis=1)


def format_vocabulary(nodes):
    """What `TemplatedVocabulary::loadFromTextFile` reads.

    A node is a line: its parent, whether it is a word, its 32 bytes and its weight. No line break
    ends the file, since the reader would take the empty line after it for one more node.
    """
    lines = [f"{BRANCHING} {DEPTH} {_L1_NORM} {_TF_IDF}"]
    for node in nodes:
        is_word, octets = node.weight is not None, " ".join(map(str, node.descriptor.tolist()))
        lines.append(f"{node.parent} {is_word:d} {octets} {node.weight or 0:.5g}")
    return "\n".join(lines)

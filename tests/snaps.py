"""Rooms in which someone snaps beside the microphones, and how far a survey of them is off."""

import numpy as np
from scipy.spatial.transform import Rotation

from tests.rooms import SIZE, Scene, clap

LOW, HIGH = np.array([0.6, 0.6, 0.7]), np.array(SIZE) - [0.6, 0.6, 0.5]


def random_mics(rng, count):
    """At least 1.2 m from each other."""
    mics = []
    while len(mics) < count:
        mic = rng.uniform(LOW, HIGH)
        if all(np.linalg.norm((mic - other)[:2]) > 1.2 for other in mics):
            mics.append(mic)
    return np.array(mics)


def snapped(mics, seed, stand_off=0.04, claps=0, rt60=0.25, rate=16000, anchors=()):
    scene = Scene(np.asarray(mics).tolist(), rt60, rate, seed, snr=50)
    ways = scene.rng.normal(size=(len(mics), 3))
    snaps = scene.rng.permutation(mics + stand_off * ways / np.linalg.norm(ways, axis=1)[:, None])
    for turn, place in enumerate([*snaps, *scene.rng.uniform(LOW, HIGH, (claps, 3))]):
        loudness = 0.5 if turn < len(mics) else 2
        scene.play(loudness * clap(scene.rng, rate), place, 0.5 + 0.8 * turn)
    start = scene.sounds[-1][0] + 0.8
    for turn, anchor in enumerate(scene.rng.permutation([*anchors, *anchors])):
        place = anchor + scene.rng.normal(0, 0.015, 3)
        scene.play(clap(scene.rng, rate), place, start + 0.8 * turn)
    return scene


def anchor_flags(anchors):
    return [word for anchor in anchors for word in ("--anchor", ",".join(map(str, anchor)))]


def guessed(scene):
    """By eye, with the heights by a ruler."""
    mics = scene.xyz + scene.rng.normal(0, [0.2, 0.2, 0.01], scene.xyz.shape)
    return scene.tables(array={"mics": mics.tolist()}, source={"height": [1.1, 1.75]})


def into_axes_of(found, true):
    """Give the function that takes true (x, y) into the axes of a survey."""
    found, true = np.array(found)[:, :2], np.array(true)[:, :2]
    ours, theirs = (np.pad(xy - xy.mean(axis=0), ((0, 0), (0, 1))) for xy in (found, true))
    angle = np.arctan2(np.cross(theirs, ours)[:, 2].sum(), np.vdot(theirs, ours))
    turn = Rotation.from_euler("z", angle).as_matrix()[:2, :2]
    return lambda xy: (np.array(xy)[..., :2] - true.mean(axis=0)) @ turn.T + found.mean(axis=0)


def error_of(config, true):
    """The RMS error of a coordinate in the plan, once the axes are aligned."""
    gaps = np.array(config.mics)[:, :2] - into_axes_of(config.mics, true)(true)
    return np.sqrt(np.mean(gaps**2))

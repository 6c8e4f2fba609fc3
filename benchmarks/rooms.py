"""Accuracy in simulated rooms beside the textbook pipeline; false alarms; what each array gives."""

from pathlib import Path

import numpy as np

from benchmarks.textbook import textbook
from pipelines.pictures import new_figure, save_figure
from rtloc.config.files import config_of
from rtloc.intake.block import Block
from rtloc.node import Node
from tests.rooms import SIZE, SPEED, TRIANGLE, Scene, mahalanobis, of_type

IMAGES = Path(__file__).parents[1] / "docs/images"
ROOMS = {"dry": (0, 30), "office": (0.3, 20), "hall": (0.6, 15), "harsh": (0.9, 10)}
TALKERS, SECONDS = 30, 3
NOISE_HOURS = 2


def rooms():
    figure, stated = new_figure(5, 4.6), np.linspace(0.01, 0.99, 99)
    axes = figure.subplots()
    print("| Room | Pipeline | Found | Wrong | Median | Covered |")
    for seed, (name, (rt60, snr)) in enumerate(ROOMS.items()):
        spots = np.random.default_rng(seed).uniform([2.2, 1.7], [3.8, 3.3], (TALKERS, 2))
        scene = Scene(rt60=rt60, snr=snr, seed=seed).talk(spots, SECONDS)
        ours = of_type(scene.messages(), "position")
        peer = textbook(scene.audio, scene.rate, np.array(TRIANGLE), SIZE[:2], SPEED)
        for pipeline, fixes in (
            ("rtloc", ours),
            ("textbook", [f | {"cov": np.eye(2)} for f in peer]),
        ):
            score = scene.score(fixes)
            covered = f"{score['covered']:.0%}" if fixes is ours else "no ellipse"
            print(
                f"| {name}, {rt60} s, {snr} dB | {pipeline} | {score['found']:.0%} | "
                f"{score['wrong']:.1%} | {100 * score['median']:.2f} cm | {covered} |"
            )
        chi2 = mahalanobis(scene.errors(ours), ours)
        axes.plot(stated, (chi2 < -2 * np.log(1 - stated[:, None])).mean(1), label=name)
    axes.plot([0, 1], [0, 1], "k:")
    axes.set(xlabel="stated probability of the ellipse", ylabel="share that holds the truth")
    axes.legend()
    save_figure(figure, IMAGES / "coverage.png")


def false_alarms():
    node, rng, count = Node(config_of(Scene().tables()), 16000), np.random.default_rng(0), 0
    for second in range(3600 * NOISE_HOURS):
        block = Block(
            0.01 * rng.standard_normal((16000, 3), np.float32), 16000, 16000 * second, second
        )
        count += sum(message["type"] != "status" for message in node.process(block))
    print(f"{count} messages other than status in {NOISE_HOURS} hours of noise")


def arrays():
    """In the office, for talkers 1.8 m from the middle of the array."""
    print("| Array | Positions | With two answers | Median error | Bearings | Median error |")
    middle, turns = np.array([3.1, 2.5]), 0.2 + np.arange(12) * np.pi / 6
    spots = middle + 1.8 * np.c_[np.cos(turns), np.sin(turns)]
    for count, width in ((4, 0.064), (3, 0.2), (3, 0.6), (3, 1), (3, 2), (4, 2), (6, 2)):
        ring = np.exp(2j * np.pi * np.arange(count) / count)
        ring *= width / abs(ring - ring[0]).max()
        scene = Scene((middle + np.c_[ring.real, ring.imag]).tolist()).talk(spots)
        messages = scene.messages(array={"position_std": 0.0005})
        positions, bearings = of_type(messages, "position"), of_type(messages, "bearing")
        turn = [
            (b["bearing"] - np.degrees(turns[int((b["t"] - 0.3) / 2.2)]) + 180) % 360 - 180
            for b in bearings
        ]
        places = [
            min(np.linalg.norm(scene.errors([fix | answer for answer in answers]), axis=1))
            for fix in positions
            for answers in [[{}, *(a for a in fix["alternatives"] if a["x"] is not None)]]
        ]
        twins = sum(fix["ambiguous"] for fix in positions)
        metres = f"{twins / len(places):.0%} | {100 * np.median(places):.1f} cm" if places else " |"
        degrees = f"{np.median(np.abs(turn)):.1f}°" if bearings else ""
        print(
            f"| {count} microphones, {width} m | {len(positions)} | {metres} | "
            f"{len(bearings)} | {degrees} |"
        )


if __name__ == "__main__":
    rooms()
    arrays()
    false_alarms()

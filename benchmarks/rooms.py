"""Accuracy beside the textbook pipeline, and calibration, in rooms that the model never saw.

python -m benchmarks.rooms [homes] [arrays] [noise]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product
from pathlib import Path

import numpy as np

import rtloc
from benchmarks.homes import HOMES, ROOMS, judged_by_node, judged_by_textbook
from pipelines.pictures import new_figure
from rtloc.config.tables import DEFAULT_CONFIDENCE
from rtloc.scoring import Figures
from tests.rooms import Scene, of_type

IMAGES = Path(__file__).parents[1] / "docs/images"
LOWEST_CONFIDENCE = 0.5
"""The picture of the calibration also shows the answers that a node would withhold."""
NOISE_HOURS = 2


def both_pipelines(name, room):
    home = HOMES[name]
    scene, surveyed = home.scene(room)
    ours = judged_by_node(home, scene, surveyed, confidence=LOWEST_CONFIDENCE)
    return {"rtloc": ours, "textbook": judged_by_textbook(home, scene, surveyed)}


def homes():
    jobs = list(product(HOMES, range(len(ROOMS))))
    with ProcessPoolExecutor() as pool:
        results = dict(zip(jobs, pool.map(both_pipelines, *zip(*jobs, strict=True)), strict=True))

    def figures(name, pipeline):
        rooms = [results[name, room][pipeline] for room in range(len(ROOMS))]
        return Figures.of(rooms, DEFAULT_CONFIDENCE)

    print("| Microphones | Pipeline | Fixes | Median error | Over 25 cm off |")
    for name, pipeline in product(HOMES, ("rtloc", "textbook")):
        got = figures(name, pipeline)
        errors = f"{100 * got.median:.1f} cm | {got.far:.1%}"
        print(f"| {name} | {pipeline} | {got.fixes} | {errors} |")
    print("\n| Microphones | Found | Covered | Wrong | Stated |")
    for name in HOMES:
        got = figures(name, "rtloc")
        honesty = f"{got.covered:.0%} | {got.wrong:.1%} | {got.stated:.1%}"
        print(f"| {name} | {got.found:.0%} | {honesty} |")
    draw_calibration([answer for both in results.values() for answer in both["rtloc"].fixes])


def draw_calibration(answers):
    figure, edges = new_figure(5.2, 4.6), [0, 0.005, 0.02, 0.07, 0.14, 0.3, 0.5]
    axes = figure.subplots()
    doubt = np.array([1 - answer.confidence for answer in answers])
    is_wrong = np.array([answer.is_wrong for answer in answers])
    for low, high in pairwise(edges):
        inside = (doubt >= low) & (doubt < high)
        stated, wrong, count = doubt[inside].mean(), is_wrong[inside].sum(), inside.sum()
        print(f"stated {stated:.2%}: {wrong:.0f} of {count} wrong, {wrong / count:.2%}")
        spread = max(wrong, 1) ** 0.5 / count
        axes.errorbar(stated, max(wrong / count, 1e-4), spread, fmt="o", color="tab:blue")
    line = np.array([1e-4, 1])
    axes.loglog(line, line, "k:")
    axes.fill_between(line, line / 2, 2 * line, color="grey", alpha=0.15, label="a factor of two")
    axes.set(
        xlabel="1 − confidence", ylabel="share of answers that are wrong", xlim=line, ylim=line
    )
    axes.legend(loc="upper left")
    figure.savefig(IMAGES / "calibration.png")


def noise():
    node, rng, count = rtloc.Node(Scene().tables(), 16000), np.random.default_rng(0), 0
    for _ in range(3600 * NOISE_HOURS):
        messages = node.push(0.01 * rng.standard_normal((16000, 3), np.float32))
        count += sum(message.type != "status" for message in messages)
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
    for part in sys.argv[1:] or ("homes", "arrays", "noise"):
        {"homes": homes, "arrays": arrays, "noise": noise}[part]()

"""Accuracy beside the textbook pipeline, and calibration, in rooms that the model never saw.

python -m benchmarks.rooms [homes] [arrays] [noise]
"""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise, product
from pathlib import Path

import numpy as np

import rtloc
from benchmarks.textbook import textbook
from pipelines.pictures import new_figure
from rtloc.config.schema import Detection
from tests.rooms import SIZE, SPEED, Scene, of_type

IMAGES = Path(__file__).parents[1] / "docs/images"
MOUTHS, TAPE = (1.1, 1.75), 0.005
ROOMS, TALKERS, SECONDS = ((0.3, 25), (0.45, 20), (0.6, 15)), 20, 2.5
"""Each room's reverberation time, and its speech against its noise in decibels."""
HIGH_AND_LOW = [[1.0, 0.9, 2.2], [5.2, 0.9, 0.9], [5.2, 4.2, 2.2], [1.0, 4.2, 0.9]]
LAYOUTS = {
    "3 on a table": [[2.6, 2.1, 0.75], [3.6, 2.1, 0.75], [3.1, 3.0, 0.75]],
    "3 on stands": [[1.2, 1.0, 1.4], [5.0, 1.1, 1.4], [3.1, 4.1, 1.4]],
    "4 below the ceiling": [[1.6, 1.3, 2.6], [4.6, 1.3, 2.6], [4.6, 3.8, 2.6], [1.6, 3.8, 2.6]],
    "4, high and low": HIGH_AND_LOW,
    "8, high and low": [
        *HIGH_AND_LOW,
        [3.1, 0.6, 1.8],
        [5.6, 2.5, 1.5],
        [3.1, 4.5, 0.8],
        [0.6, 2.6, 1.6],
    ],
}
WITH_FAN, FAN_DECIBELS = "3 on a table, with a fan", -10
LAYOUTS[WITH_FAN] = LAYOUTS["3 on a table"]
NOISE_HOURS = 2


def judged(fix, scene, middle):
    """Whether it is wrong, its χ² over the 95% limit, its error in metres, and its sound."""
    options = [(np.inf, np.inf, -1)]
    for number, (start, end, at) in enumerate(scene.sounds):
        for answer in (
            [fix, *fix.get("alternatives", [])] if start - 0.1 < fix["t"] < end + 0.5 else []
        ):
            if fix["type"] == "bearing":
                turn = (
                    answer["bearing"] - np.angle(complex(*(at - middle)), deg=True) + 180
                ) % 360 - 180
                options.append(
                    ((turn / answer["bearing_std"]) ** 2 / 3.841, abs(turn) / 60, number)
                )
            elif answer["x"] is not None:
                gap = np.array([answer["x"], answer["y"]]) - at
                chi2 = gap @ np.linalg.solve(answer["cov"], gap) if "cov" in answer else 1e9
                options.append((chi2 / 5.991, np.hypot(*gap), number))
    excess, error, number = min(options)
    # The 99.9% limits, as multiples of the 95% ones. A bearing's 15° was scaled to 0.25.
    wrong = error > 0.25 and excess > (2.82 if fix["type"] == "bearing" else 2.31)
    return wrong, excess, error if fix["type"] == "position" else np.nan, number


def home(name, number):
    """Rows of wrong, χ² against its limit, error, confidence and window, for both pipelines."""
    logging.disable()
    rng, mics = np.random.default_rng([number, *name.encode()]), np.array(LAYOUTS[name])
    spots = rng.uniform([0.6, 0.6, MOUTHS[0]], [SIZE[0] - 0.6, SIZE[1] - 0.6, MOUTHS[1]], (99, 3))
    spots = spots[np.linalg.norm(spots[:, None] - mics, axis=2).min(1) > 0.5][:TALKERS]
    rt60, snr = ROOMS[number]
    scene = Scene(mics.tolist(), rt60, seed=number, snr=snr, directional=True).talk(spots, SECONDS)
    if name == WITH_FAN:
        scene.fan(FAN_DECIBELS, (0.9, 4.2, 1.2))
    surveyed = mics + rng.normal(0, TAPE, mics.shape)
    array = {"mics": surveyed.tolist(), "position_std": TAPE}
    messages = scene.messages(array=array, source={"height": MOUTHS}, detection={"confidence": 0.5})
    peer = textbook(scene.audio, scene.rate, surveyed, SIZE[:2], np.mean(MOUTHS), SPEED)
    tables = []
    for fixes in (of_type(messages, "position", "bearing"), peer):
        rows = []
        for fix in fixes:
            wrong, excess, error, sound = judged(fix, scene, mics[:, :2].mean(0))
            quarter = (fix["t"] - scene.sounds[sound][0]) // 0.25
            window = 1e4 * number + 100 * sound + quarter if 0 <= quarter < 4 * SECONDS else -1
            if sound == TALKERS:
                window = -1  # An answer at the fan is right, but finds no speech.
            rows.append((wrong, excess, error, fix.get("confidence", 1), window))
        tables.append(rows)
    return tables


def homes():
    jobs = list(product(LAYOUTS, range(len(ROOMS))))
    with ProcessPoolExecutor() as pool:
        results = dict(zip(jobs, pool.map(home, *zip(*jobs, strict=True)), strict=True))
    print("| Microphones | Pipeline | Found | Wrong | Median | Covered |")
    for name, (side, pipeline) in product(LAYOUTS, enumerate(("rtloc", "textbook"))):
        rows = np.vstack([results[name, number][side] for number in range(len(ROOMS))])
        wrong, excess, error, _, window = rows[rows[:, 3] >= Detection().confidence].T
        found = len(set(window[wrong == 0]) - {-1}) / (4 * SECONDS * TALKERS * len(ROOMS))
        covered = "no ellipse" if side else f"{np.mean(excess < 1):.0%}"
        figures = f"{found:.0%} | {wrong.mean():.1%} | {100 * np.nanmedian(error):.1f} cm"
        print(f"| {name} | {pipeline} | {figures} | {covered} |")
        if name == WITH_FAN and not side:
            stated = 1 - rows[rows[:, 3] >= Detection().confidence, 3].mean()
            print(f"With the fan, `confidence` states {stated:.1%} wrong.")
    draw_calibration(np.vstack([ours for ours, _ in results.values()]))


def draw_calibration(rows):
    figure, edges = new_figure(5.2, 4.6), [0, 0.005, 0.02, 0.07, 0.14, 0.3, 0.5]
    axes, doubt = figure.subplots(), 1 - rows[:, 3]
    for low, high in pairwise(edges):
        inside = (doubt >= low) & (doubt < high)
        stated, wrong, count = doubt[inside].mean(), rows[inside, 0].sum(), inside.sum()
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

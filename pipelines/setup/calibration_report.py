"""A calibration in words."""

import numpy as np

from pipelines.setup.calibration import Calibration

LEARNED = 0.7
"""An unknown counts as determined once its uncertainty is below this share of the prior's."""
NEGLIGIBLE, WORRYING_RESIDUAL = 0.001, 0.03
"""Metres."""


def report(result: Calibration) -> str:
    old, new = result.original, result.config
    lines = ["spot on line   residual before    after"]
    for index, one in enumerate(result.heard):
        note = "" if index in result.kept else "  left out: is it mislabelled?"
        before, after = 1000 * result.before[index], 1000 * result.after[index]
        lines.append(f"{one.spot.line:12}   {before:12.1f} mm {after:7.1f} mm{note}")
    before, after = (
        np.sqrt(np.mean(np.square(residuals)[result.kept]))
        for residuals in (result.before, result.after)
    )
    lines.append(f"{'RMS':>12}   {1000 * before:12.1f} mm {1000 * after:7.1f} mm")

    mics, std = len(old.channels), np.sqrt(result.cov.diagonal())
    lines += ["", "channel   moved by   known to     delay"]
    moves = np.linalg.norm(result.shifts, axis=1)
    known = np.linalg.norm(std[: 3 * mics].reshape(-1, 3)[:, :2], axis=1)
    for channel, move, doubt, delay in zip(old.channels, moves, known, new.delays, strict=True):
        lines.append(
            f"{channel:7} {1000 * move:7.1f} mm {1000 * doubt:7.1f} mm {1e6 * delay:6.1f} µs"
        )
    lines += [
        "",
        f"Speed of sound: {old.speed:.1f} to {new.speed:.1f} ± {new.speed * std[-1]:.1f} m/s. "
        "Change it with the temperature, by 0.6 m/s a degree.",
        f"Remaining uncertainty, as position_std: {1000 * new.array.position_std:.1f} mm.",
    ]
    if vague := _undetermined(result, std):
        lines.append(f"The spots cannot determine {'; '.join(vague)}. These stay near your values.")
    if len(result.kept) * (mics - 1) < 4 * mics + 4:
        lines.append("More spots, spread all around the array, would determine more.")
    if after > WORRYING_RESIDUAL or len(result.kept) < 0.75 * len(result.heard):
        lines.append(
            "The fit is poor. Check the spots, their z or source.height, and the channels' order."
        )
    return "\n".join(lines)


def _undetermined(result: Calibration, std: np.ndarray) -> list[str]:
    channels = np.array(result.original.channels)
    vague = std > np.maximum(LEARNED * result.prior_std, NEGLIGIBLE)
    axes = vague[: 3 * len(channels)].reshape(-1, 3).T
    groups = {
        "x": axes[0],
        "y": axes[1],
        "the height": axes[2],
        "the delay": vague[3 * len(channels) : -1],
    }
    found = [
        f"{name} of {'any channel' if which.all() else f'channels {channels[which].tolist()}'}"
        for name, which in groups.items()
        if which.any()
    ]
    if vague[-1]:
        found.append("the speed of sound")
    return found

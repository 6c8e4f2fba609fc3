"""Puts a calibration into words."""

import numpy as np

from rtloc.arrays import Floats, Mask
from rtloc.survey.calibration import Calibration

LEARNED = 0.7
"""An unknown counts as determined once its uncertainty is below this share of the prior's."""
NEGLIGIBLE = 0.001
"""An unknown also counts as determined if it is known to this many metres."""
WORRYING_RESIDUAL = 0.03
"""A fit is poor if it leaves an RMS residual of this many metres."""
WORRYING_SHARE = 0.75
"""It is also poor if it keeps less than this share of the spots."""
UNKNOWNS_OF_MIC = 4
"""A microphone has three coordinates and a delay."""


def report(result: Calibration) -> str:
    return "\n".join([*_spot_table(result), "", *_channel_table(result), "", *_verdict(result)])


def _spot_table(result: Calibration) -> list[str]:
    lines = ["spot on line   residual before    after"]
    for index, one in enumerate(result.spots):
        note = "" if result.is_kept[index] else "  left out: is it mislabelled?"
        before, after = 1000 * result.before[index], 1000 * result.after[index]
        lines.append(f"{one.spot.line:12}   {before:12.1f} mm {after:7.1f} mm{note}")
    before, after = _rms(result.before[result.is_kept]), _rms(result.after[result.is_kept])
    return [*lines, f"{'RMS':>12}   {1000 * before:12.1f} mm {1000 * after:7.1f} mm"]


def _channel_table(result: Calibration) -> list[str]:
    lines = ["channel   moved by   known to     delay"]
    axes = len(result.original.mics[0])
    moves = np.linalg.norm(result.corrections.shifts[:, :axes], axis=1)
    doubts = np.linalg.norm(result.std.shifts[:, :2], axis=1)
    for mic, channel in enumerate(result.config.channels):
        errors = f"{1000 * moves[mic]:7.1f} mm {1000 * doubts[mic]:7.1f} mm"
        lines.append(f"{channel:7} {errors} {1e6 * result.config.delays[mic]:6.1f} µs")
    return lines


def _verdict(result: Calibration) -> list[str]:
    old, new = result.original, result.config
    speed_std = new.speed * result.std.slowness.item()
    lines = [
        f"Speed of sound: {old.speed:.1f} to {new.speed:.1f} ± {speed_std:.1f} m/s. "
        "Change it with the temperature, by 0.6 m/s a degree.",
        f"Remaining uncertainty, as position_std: {1000 * new.array.position_std:.1f} mm.",
    ]
    if vague := _undetermined(result):
        lines.append(f"The spots cannot determine {'; '.join(vague)}. These stay near your values.")
    mics = len(old.channels)
    if result.is_kept.sum() * (mics - 1) < UNKNOWNS_OF_MIC * (mics + 1):
        lines.append("More spots, spread all around the array, would determine more.")
    residual = _rms(result.after[result.is_kept])
    if residual > WORRYING_RESIDUAL or result.is_kept.mean() < WORRYING_SHARE:
        lines.append(
            "The fit is poor. Check the spots, their z or source.height, and the channels' order."
        )
    return lines


def _undetermined(result: Calibration) -> list[str]:
    channels, std, prior = np.array(result.original.channels), result.std, result.prior_std
    x, y, z = _is_vague(std.shifts, prior.shifts).T
    groups = {"x": x, "y": y, "the height": z, "the delay": _is_vague(std.delays, prior.delays)}
    found = []
    for name, is_vague in groups.items():
        if is_vague.all():
            found.append(f"{name} of any channel")
        elif is_vague.any():
            found.append(f"{name} of channels {channels[is_vague].tolist()}")
    if _is_vague(std.slowness, prior.slowness).any():
        found.append("the speed of sound")
    return found


def _is_vague(std: Floats, prior_std: Floats) -> Mask:
    is_vague: Mask = std > np.maximum(LEARNED * prior_std, NEGLIGIBLE)
    return is_vague


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))

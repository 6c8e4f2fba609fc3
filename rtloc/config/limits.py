"""What the node can take. Past these it refuses at once, before it allocates anything."""

import logging

from gcc_phat.plan import Plan
from rtloc.config.schema import HIGHEST_RATE, LOWEST_RATE, Config
from rtloc.errors import InputError
from rtloc.geometry.microphones import Geometry

log = logging.getLogger(__name__)

MOST_MICS = 64
LONGEST_DELAY = 3.0
"""Seconds between two microphones: a kilometre in air."""
MOST_FRAME_SAMPLES = 4_000_000
"""Over all channels. It keeps the node within about 2 GB."""
LONGEST_CABLE, LONGEST_USUAL_BASELINE = 30.0, 150.0
"""Metres. A wider array on one sound card, or on any recorders, suggests another unit."""


def warn_of_units(config: Config, *, one_device: bool) -> str:
    """Log and return a warning if the coordinates do not look like metres."""
    size = Geometry.of(config.array.mics).aperture
    if size <= (LONGEST_CABLE if one_device else LONGEST_USUAL_BASELINE):
        return ""
    warning = (
        f"{config.origin}: array.mics spans {size:.4g} m. If those are centimetres, divide them "
        f"by 100 ({size / 100:.3g} m); if millimetres, by 1000 ({size / 1000:.3g} m)"
    )
    log.warning("%s", warning)
    return warning


def require_feasible(config: Config, rate: float, longest_delay: float) -> None:
    mics, band, where = len(config.array.mics), config.detection.band, config.origin
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(
            f"the sample rate is {rate:g} Hz; resample to between {LOWEST_RATE} and {HIGHEST_RATE}"
        )
    if mics > MOST_MICS:
        raise InputError(f"{where}: array.mics has {mics} microphones; use at most {MOST_MICS}")
    if longest_delay > LONGEST_DELAY:
        raise InputError(
            f"{where}: sound takes {longest_delay:.3g} s to cross array.mics, and the limit is "
            f"{LONGEST_DELAY:g} s; give them and position_std in metres, or use `rtloc solve`"
        )
    if band and band[1] > rate / 2:
        raise InputError(
            f"{where}: detection.band reaches {band[1]:g} Hz, above the Nyquist frequency of "
            f"{rate:g} Hz audio; end it at {rate / 2:g} or below"
        )
    try:
        frame = Plan.of(rate, longest_delay, band).frame
    except ValueError as error:
        raise InputError(f"{where}: detection.band: {error}") from None
    if frame * mics > MOST_FRAME_SAMPLES:
        raise InputError(f"{where}: array.mics is too wide for {rate:g} Hz; lower the sample rate")

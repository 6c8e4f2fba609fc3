"""What the node can take. Past these it refuses at once, before it allocates anything."""

from gcc_phat.plan import Plan
from rtloc.config.schema import Config
from rtloc.config.tables import HIGHEST_RATE, LOWEST_RATE
from rtloc.errors import InputError

MOST_MICS = 64
LONGEST_DELAY = 3.0
"""Seconds between two microphones: a kilometre in air."""
MOST_STEP_SAMPLES = 2_000_000
"""Over all channels. It keeps the node within about 2 GB."""


def require_feasible(config: Config, rate: float, longest_delay: float) -> None:
    mics, band, where = len(config.mics), config.detection.band, config.origin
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
        step = Plan.of(rate, longest_delay, band).step
    except ValueError as error:
        raise InputError(f"{where}: detection.band: {error}") from None
    if step * mics > MOST_STEP_SAMPLES:
        raise InputError(f"{where}: array.mics is too wide for {rate:g} Hz; lower the sample rate")

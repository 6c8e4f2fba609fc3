"""What to tell someone whose sounds were too few or too far to fix an array."""

import numpy as np

from rtloc.config.schema import Config
from rtloc.survey.arrivals import OWN_UNKNOWNS
from rtloc.survey.sounds import Sounds


def channels_in_words(config: Config, mics: list[int]) -> str:
    *others, last = (str(config.channels[mic]) for mic in mics)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def what_is_lacking(guess: Config, sounds: Sounds) -> str:
    lacking, too_far = sounds.without_snap(), sounds.snapped_too_far()
    cause = f"the {len(sounds)} sounds cannot fix the geometry"
    if not len(sounds):
        cause = "no snap or clap was heard"
    if not lacking:
        return (
            f"{cause}; snap beside each microphone again, closer: within 5 cm. "
            "Give medium.temperature too"
        )
    cure = f"snap beside {channels_in_words(guess, lacking)}, within 5 cm of the microphone"
    if too_far:
        cause += f", and the nearest were about {100 * min(too_far.values()):.0f} cm away"
        cure = f"snap beside {channels_in_words(guess, lacking)}, closer: within 5 cm"
    elif len(sounds) and np.isinf(sounds.stand_off).any():
        cure += ", and name that microphone in the table's column `beside`"
    if len(guess.mics) > OWN_UNKNOWNS:
        cure += ". More claps all over the room, high and low, help too"
    return f"{cause}; {cure}"

"""Says of each hypothesis why it was kept or dropped, and what would have let it through."""

from math import floor

from rtloc.explaining.moments import Explanation, Moment, Weighed

SUREST = 0.999
"""No confidence is shown as more, since nothing is certain."""
EVEN_ODDS = 0.5
LOWEST_ADVISED = 0.05
"""A limit below this would publish mostly echoes."""
DOUBTS = {
    "echo": "another peak could as well be the direct sound",
    "weak": "its peaks do not stand out enough",
}
OBSTACLES = {
    "gate": "its delays fit no place; check array.mics and source.height, or lower "
    "gate.significance",
    "region": "it lies outside source.region; widen that",
    "vague": "not even its direction is clear; move or widen the array",
    "ignored": "it lies in source.ignore; take that shape out",
    "repeat": "it only repeats a fix of the same source",
}
WITHOUT_HYPOTHESES = {
    "closure": "A sound began, but the pairs' peaks add up to no place. Check that the channels "
    "share a clock.",
    "faint": "A known source sounded, but this moment adds too little to what was known.",
    "channels": "A sound began, but fewer than three good channels heard it. See `rtloc check`.",
    "gate": "The highest peaks add up, but fit no place. Check array.mics and source.height.",
    "region": "The highest peaks point outside source.region.",
}
NO_PEAKS = "No set of peaks was good enough to be weighed."


def verdict_on(one: Weighed, limit: float) -> str:
    if one.is_published:
        return f"Published as a {one.outcome}."
    if one.confidence >= limit:
        return f"Dropped, since {OBSTACLES[one.obstacle or one.outcome]}."
    withheld = f"Withheld, since {DOUBTS[one.outcome]}."
    if one.obstacle:
        return f"{withheld} Besides, {OBSTACLES[one.obstacle]}."
    if one.confidence < LOWEST_ADVISED:
        return f"{withheld} It is almost surely wrong."
    enough = floor(100 * one.confidence) / 100
    doubt = ", but is probably wrong" if one.confidence < EVEN_ODDS else ""
    return f"{withheld} It would pass with detection.confidence = {enough:g}{doubt}."


def place_of(one: Weighed) -> str:
    if one.solution is None:
        return "no place"
    if one.solution.has_range and (place := one.solution.place):
        return f"x {place.x:.2f}, y {place.y:.2f}"
    return f"bearing {one.solution.direction.bearing:.0f}°"


def percent(confidence: float) -> str:
    return f"{min(confidence, SUREST):.1%}"


def heading_of(explanation: Explanation) -> str:
    moment = explanation.nearest
    if moment is None:
        return (
            f"Around {explanation.at:.2f} s, the channels share no sound that stands above their "
            "noise within detection.band."
        )
    if not moment.hypotheses:
        return f"At {moment.t:.3f} s: {WITHOUT_HYPOTHESES.get(moment.rejection or '', NO_PEAKS)}"
    layer = ", in what always sounds" if moment.is_background else ""
    return f"At {moment.t:.3f} s{layer}, with a limit of {explanation.limit:g}:"


def as_words(explanation: Explanation) -> str:
    lines, nearest = [heading_of(explanation)], explanation.nearest
    for number, one in enumerate(nearest.hypotheses if nearest else [], start=1):
        verdict = verdict_on(one, explanation.limit)
        lines.append(f"  {number}  {percent(one.confidence):>6}  {place_of(one):18}  {verdict}")
    around = [moment for moment in explanation.moments if moment.hypotheses or moment.rejection]
    if len(around) > 1:
        lines += ["", "The best hypothesis of each segment in that second:"]
        lines += map(_summary_of, around)
    return "\n".join(lines)


def _summary_of(moment: Moment) -> str:
    if not moment.hypotheses:
        return f"  {moment.t:9.3f} s  {'':28}{moment.rejection}"
    best, layer = moment.hypotheses[0], " (background)" if moment.is_background else ""
    weighed = f"{percent(best.confidence):>6}  {place_of(best):18}"
    return f"  {moment.t:9.3f} s  {weighed}  {best.outcome}{layer}"

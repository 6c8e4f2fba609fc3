"""Each fix goes to one source, whose id lasts."""

import gc
from types import FunctionType, ModuleType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtloc.fixes.fix import Fix
from rtloc.sources.events import EventReport
from rtloc.sources.following import Follower, Ids
from rtloc.sources.presence import FloorPlan, SourceReport
from tests.made_fixes import followed, only, place_of, solution_at, sounding, talking

ANNA, BEN = 1.5 + 0.3j, -0.4 + 1.4j


def ids_of(reports):
    return [fix.source for fix in only(Fix, reports)]


def objects_within(root):
    found, due = {}, [root]
    while due:
        one = due.pop()
        if id(one) not in found and not isinstance(one, type | ModuleType | FunctionType):
            found[id(one)] = one
            due += gc.get_referents(one)
    return len(found)


def needle(place, length):
    """A weak range: an ellipse that points at the array."""
    way = np.array([place.real, place.imag]) / abs(place)
    cov = length**2 * np.outer(way, way) + 1e-4 * np.eye(2)
    return solution_at(place, cov, has_range=False)


def test_an_id_lasts_through_minutes_of_silence_and_silence_is_told_once():
    reports = followed(talking(0, 2, ANNA), talking(3, 5, BEN), talking(600, 602, ANNA + 0.1))
    assert ids_of(reports) == [1] * 20 + [2] * 20 + [1] * 20
    assert [r.id for r in only(SourceReport, reports) if r.state == "silent"] == [1, 2, 1]


def test_fixes_with_and_without_a_range_are_of_one_source():
    reports = followed(talking(0, 1, needle(1.3 * ANNA, 1.0)), talking(1, 2, ANNA))
    assert set(ids_of(reports)) == {1}
    assert place_of(only(SourceReport, reports)[-1]) == pytest.approx(ANNA)


def test_a_place_grows_steadier_and_its_ellipse_keeps_the_surveys_error():
    rng, cov = np.random.default_rng(0), 0.05**2 * np.eye(2)
    talk = talking(0, 30, lambda _: solution_at(ANNA + complex(*rng.normal(0, 0.04, 2)), cov))
    told = only(SourceReport, followed(talk))
    steps = abs(np.diff([place_of(report) for report in told]))
    assert steps[-50:].mean() < steps[:10].mean() / 10
    assert told[-1].whereabouts.place.variance >= cov.trace()


def test_a_talker_with_a_weak_range_who_sways_is_not_drawn_to_the_array():
    swayed = ANNA * np.exp(1j * np.radians(3))
    talk = talking(0, 1, needle(ANNA, 1.0)) + talking(1, 2, needle(swayed, 1.0))
    told = only(SourceReport, followed(talk))
    assert abs(place_of(told[-1])) == pytest.approx(abs(ANNA), abs=0.02)


@pytest.mark.parametrize("speed", [0.5, 1.2])
def test_a_walker_keeps_an_id_past_a_seat_and_is_told_where_they_are(speed):
    def walk(t):
        return BEN - 2 + speed * (t - 5)

    reports = followed(talking(0, 2, BEN), talking(5, 5 + 4 / speed, walk))
    assert set(ids_of(reports)[20:]) == {2}
    late = [r for r in only(SourceReport, reports) if r.t > 6.5 and r.state == "sounding"]
    assert max(abs(place_of(r) - walk(r.t)) for r in late[:-1]) < 0.3


def test_two_at_once_keep_apart():
    reports = followed(talking(0, 5, ANNA), talking(0.03, 5, ANNA + 0.8j))
    assert {(fix.source, round(fix.place.y, 1)) for fix in only(Fix, reports)} == {
        (1, 0.3),
        (2, 1.1),
    }


def test_a_seat_changes_hands_to_whoever_walks_there():
    def to_the_seat(t):
        return BEN + (ANNA - BEN) * min((t - 10) / 3, 1)

    ben = talking(8, 10, BEN) + talking(10, 16, to_the_seat) + talking(60, 62, ANNA)
    assert ids_of(followed(talking(0, 3, ANNA), ben)) == [1] * 30 + [2] * len(ben)


def test_an_event_does_not_start_with_the_talker_whom_it_interrupts():
    events = only(EventReport, followed(talking(0, 5, ANNA), sounding(2, 2.3, BEN)))
    assert {event.source: event.start for event in events} == {1: 0, 2: 2}


@given(st.lists(st.tuples(st.floats(0, 3), st.complex_numbers(max_magnitude=5)), min_size=1))
def test_any_fixes_give_reports_in_order_with_one_leader_at_most(steps):
    starts = np.cumsum([pause for pause, _ in steps]).tolist()
    reports = followed(*(talking(t, t + 1, at) for t, (_, at) in zip(starts, steps, strict=True)))
    assert len(only(Fix, reports)) == 10 * len(steps)
    assert (np.diff([report.t for report in reports]) >= 0).all()
    leading = set()
    for report in only(SourceReport, reports):
        leading = leading | {report.id} if report.is_leading else leading - {report.id}
        assert len(leading) <= 1
    assert not leading


def test_a_month_of_strangers_takes_no_more_memory_than_a_day():
    follower, rng, sizes = Follower(Ids()), np.random.default_rng(0), []
    for t in np.arange(0, 30 * 86400, 86400 / 4).tolist():
        for start in (t, t + 2, t + 4):
            for fix in talking(start, start + 1, complex(*rng.uniform(-9, 9, 2))):
                follower.add(fix, FloorPlan())
        sizes.append(objects_within(follower))
    assert max(sizes[4:]) < 1.5 * max(sizes[:4])


def test_a_crowd_of_strays_is_bounded_and_a_talker_outlasts_it():
    follower, rng, sizes = Follower(Ids()), np.random.default_rng(0), []
    strays = [
        sounding(t, t + 0.1, complex(*rng.uniform(3, 40, 2))) for t in np.arange(4, 104, 0.25)
    ]
    for sound in [talking(0, 3, ANNA), *strays, talking(105, 106, ANNA)]:
        reports = [report for fix in sound for report in follower.add(fix, FloorPlan())]
        sizes.append(objects_within(follower))
    assert max(sizes[100:]) < 1.2 * max(sizes[:100])
    assert set(ids_of(reports)) == {1}

"""Who leads, in which zone, and where a camera is to point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtloc.fixes.fix import Place
from rtloc.sources.leading import TurnReport
from rtloc.sources.presence import FloorPlan, SourceReport
from rtloc.sources.views import View
from rtloc.sources.zones import Zones
from tests.made_fixes import followed, only, solution_at, solution_towards, sounding, talking

ANNA, BEN, DOOR = 1.5 + 0.3j, -0.4 + 1.4j, -3 - 2j
SEATS = {"anna": [[1.1, -0.1], [1.9, 0.7]], "ben": [[-0.8, 1.0], [0.0, 1.8]]}
PLAN = FloorPlan(Zones(SEATS), {"camera": View(0, -2, 2.0, heading=90)})


def turns_of(*sounds):
    turns = only(TurnReport, followed(*sounds, plan=PLAN))
    return [(turn.zone, round(turn.start, 1), round(turn.duration, 1)) for turn in turns]


def test_a_new_talker_leads_within_a_second_and_holds_through_pauses():
    sounds = talking(0, 2, ANNA), talking(4, 5, ANNA), talking(5.2, 8, BEN), talking(20, 22, BEN)
    assert turns_of(*sounds) == [("anna", 0, 5), ("ben", 5.2, 2.8), ("ben", 20, 2)]
    leaders = [r for r in only(SourceReport, followed(*sounds, plan=PLAN)) if r.is_leading]
    assert leaders[0].t < 0.5
    assert next(r.t for r in leaders if r.zone == "ben") < 6.2


def test_an_interjection_takes_no_lead_in_a_pause_or_over_talk():
    anna = talking(0, 2, ANNA) + talking(3, 6, ANNA)
    assert turns_of(anna, talking(2.3, 2.7, BEN), talking(4, 4.5, BEN)) == [("anna", 0, 6)]


def test_a_turn_does_not_begin_with_sound_that_went_unplaced_long_before_it():
    ben = [fix for fix in talking(3, 7, BEN) if fix.t > 3.95]
    assert turns_of(ben) == [("ben", 3.7, 3.3)]


def test_of_two_at_once_the_first_leads_until_they_stop():
    (anna, ben) = turns_of(talking(0, 5, ANNA), talking(2.03, 8.03, BEN))
    assert (anna, ben) == (("anna", 0, 5), ("ben", 5, 3))


@pytest.mark.parametrize(
    "noise",
    [
        sounding(0, 3, DOOR, speech=0.1),
        sounding(0, 0.3, DOOR),
        sounding(0, 20, DOOR, is_background=True),
        talking(0, 20, DOOR, is_steady=True),
    ],
    ids=["barking", "a knock without the speech model", "a fan", "a steady radio"],
)
def test_noises_never_lead(noise):
    assert turns_of(noise) == []


def test_without_the_speech_model_the_lead_goes_by_duration():
    (turn,) = only(TurnReport, followed(sounding(0, 2, ANNA)))
    assert (turn.duration, turn.speech) == (pytest.approx(2), None)


def test_a_zone_goes_by_the_share_of_the_ellipse_and_not_by_its_centre():
    zones = Zones({"slit": [[1.95, -1], [2.05, 1]], "beyond": [[2.05, -1], [5, 1]]})
    assert zones.of(solution_at(2 + 0j)) == "slit"
    assert zones.of(solution_at(2 + 0j, np.diag([0.25, 1e-4]))) == "beyond"
    assert zones.of(solution_at(2 + 0j, 100 * np.eye(2))) is None


def test_the_smaller_of_two_zones_wins_and_a_border_does_not_flicker():
    zones = Zones(SEATS | {"room": [[-5, -5], [5, 5]], "next": [[1.9, -0.1], [2.7, 0.7]]})
    assert [zones.of(solution_at(place)) for place in (ANNA, DOOR)] == ["anna", "room"]
    sides = Zones({"left": [[0, 0], [1, 1]], "right": [[1, 0], [2, 1]]})
    on_border = solution_at(1.005 + 0.5j, 0.01 * np.eye(2))
    assert [sides.of(on_border, before) for before in ("left", "right")] == ["left", "right"]


def test_a_bearing_has_the_zone_that_it_points_at_unless_two_lie_behind_each_other():
    zones = Zones(SEATS | {"behind": [[-1.6, 2.0], [0.0, 3.6]], "table": [[-1, -1], [1, 1]]})
    assert [zones.of(solution_towards(way)) for way in (10, 105, 200)] == ["anna", None, None]


@given(st.floats(-179, 179), st.floats(-80, 80), st.floats(0.1, 30), st.floats(-720, 720))
def test_an_aim_leads_to_its_place(pan, tilt, distance, heading):
    along = distance * np.cos(np.radians(tilt)) * np.exp(1j * np.radians(heading + pan))
    place = Place(
        1 + along.real, 2 + along.imag, np.eye(2), 3 + distance * np.sin(np.radians(tilt))
    )
    aim = View(1, 2, 3, heading).aim_at(place)
    assert (aim.pan, aim.tilt, aim.distance) == pytest.approx((pan, tilt, distance), abs=1e-6)


def test_an_aim_stands_still_while_the_talker_does_and_follows_a_walk():
    rng = np.random.default_rng(0)
    seated = talking(0, 20, lambda _: ANNA + complex(*rng.normal(0, 0.03, 2)))
    walk = talking(20, 23, lambda t: ANNA - (t - 20))
    told = only(SourceReport, followed(seated, walk, plan=PLAN))
    assert len({report.aims["camera"] for report in told if 1 < report.t < 20}) == 1
    assert told[-1].aims["camera"].pan == pytest.approx(33, abs=4)


def test_a_bearing_alone_gives_no_aim():
    told = only(SourceReport, followed(talking(0, 1, solution_towards(10)), plan=PLAN))
    assert {(report.zone, report.aims) for report in told} == {("anna", None)}


def test_a_talker_whose_range_is_weak_is_aimed_at_within_their_zone():
    too_far = solution_at(2.1 + 0.3j, np.diag([0.7**2, 1e-4]), has_range=False)
    last = only(SourceReport, followed(talking(0, 1, too_far), plan=PLAN))[-1]
    true_aim = PLAN.views["camera"].aim_at(solution_at(ANNA).place)
    assert (last.zone, last.whereabouts.place.x) == ("anna", pytest.approx(2.1))
    assert last.aims["camera"].pan == pytest.approx(true_aim.pan, abs=3)

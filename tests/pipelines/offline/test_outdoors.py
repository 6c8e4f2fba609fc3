"""Degrees, wind and clock times."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtloc.config.files import config_of, with_mics
from rtloc.geometry.earth import Earth
from tests.conftest import write_config

MICS = np.array([[0, 0], [200, 0], [210, 190], [0, 200], [90, 120]])
SITE, PLACE = Earth(52.1, 5.2), np.array([60, 45])
DEGREES = [list(SITE.to_degrees(*mic).values()) for mic in MICS]


@pytest.fixture
def solve(rtloc):
    def solve(cells, array=None, **medium):
        Path("t.csv").write_text("toa0;toa1;toa2;toa3;toa4\n" + ";".join(map(str, cells)))
        array = (array or {"lat_lon": DEGREES}) | {"position_std": 0.05}
        config = write_config(Path("c.toml"), {"array": array, "medium": {"speed": 343} | medium})
        return rtloc("solve", "t.csv", "-c", config, "--sigma", 0.05).messages[0]

    return solve


def travel(wind=(0, 0)):
    way, rest = MICS - PLACE, 343**2 - np.dot(wind, wind)
    return (np.sqrt((way @ wind) ** 2 + rest * (way**2).sum(1)) - way @ wind) / rest


@given(st.floats(-85, 85), st.floats(-180, 180), st.floats(-2000, 2000), st.floats(-2000, 2000))
def test_metres_survive_the_trip_through_degrees(lat, lon, x, y):
    earth = Earth(lat, lon, 300)
    assert earth.to_metres(**earth.to_degrees(x, y)) == pytest.approx([x, y], abs=0.001)


def test_a_degree_has_its_known_length():
    assert Earth(52, 5).to_metres(52.001, 5.001) == pytest.approx([68.68, 111.27], abs=0.01)


def test_a_known_wind_is_allowed_for_and_an_unknown_one_widens_the_ellipse(solve):
    known = solve(travel((5, -3)), wind=[5, -3], wind_std=0)["best"]
    assert [known["x"], known["y"]] == pytest.approx(PLACE, abs=0.05)
    assert SITE.to_metres(known["lat"], known["lon"]) == pytest.approx(PLACE, abs=0.05)
    unknown = solve(travel((4, -3)))["best"]
    error = np.array([unknown["x"], unknown["y"]]) - PLACE
    assert error @ np.linalg.solve(unknown["cov"], error) < 5.99
    indoors = solve(travel(), {"mics": MICS.tolist()})["best"]
    assert np.trace(indoors["cov"]) < np.trace(unknown["cov"]) / 2


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("23:59:{:09.6f}", "00:00:{:09.6f}"),
        ("2026-05-04T23:59:{:09.6f}Z", "2026-05-05 02:00:{:09.6f}+02:00"),
        ("11:59:{:09.6f} AM", "12:00:{:09.6f} PM"),
        ("59:{:09.6f}", "00:{:09.6f}"),
    ],
)
@pytest.mark.parametrize("point", ".,")
def test_arrivals_may_be_clock_times_across_midnight(solve, before, after, point):
    cells = [before.format(t) if t < 60 else after.format(t - 60) for t in 59.6 + travel()]
    best = solve([cell.replace(".", point) for cell in cells])["best"]
    assert [best["x"], best["y"]] == pytest.approx(PLACE, abs=0.01)


@pytest.mark.parametrize("odd", ["0.25", "04/05/2026 05:30:00.2", "05:30"])
def test_a_time_in_another_form_is_not_guessed_at(rtloc, odd):
    Path("t.csv").write_text(f"toa0,toa1,toa2\n05:30:00.001,05:30:00.002,{odd}\n0,0,0")
    lines = rtloc("solve", "t.csv", "-c", "paper", "--sigma", 0.01).messages
    assert [line["reason"] for line in lines] == ["input", None]


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (f"mics = {DEGREES}", ["array.mics", "array.lat_lon"]),
        ("lat_lon = [[151.2, -33.9], [151.201, -33.9], [151.2, -33.901]]", ["lat_lon", "swapped"]),
        ("lat_lon = [[52.1, 5.2], [5.201, 52.1], [52.101, 5.2]]", ["lat_lon", "swapped"]),
        ("lat_lon = [[5206, 512], [5207, 512], [5206, 513]]", ["lat_lon", "decimal degrees"]),
        (f"lat_lon = {DEGREES}\nmics = {MICS.tolist()}", ["lat_lon", "keep one"]),
    ],
)
def test_misplaced_degrees_name_their_key(rtloc, array, words):
    Path("c.toml").write_text(f"[array]\n{array}")
    assert rtloc("plan", "-c", "c.toml").is_error(*words)


@pytest.mark.parametrize(
    "array", [{"lat_lon": DEGREES}, {"mics": MICS.tolist(), "origin": [3, 4, 1], "rotation": 70}]
)
def test_moved_microphones_are_written_back_in_the_form_that_they_came_in(array):
    config = config_of({"array": array})
    moved = np.array(config.mics)
    moved[1:, :2] += [0.5, -0.25]
    new = with_mics(config, moved.tolist())
    assert new.array.model_fields_set == set(array)
    assert np.array(new.mics) == pytest.approx(moved, abs=0.001)

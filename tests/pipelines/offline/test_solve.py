import csv
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.tables import read_table
from tests.conftest import write_config

CLEAN = "tau10,tau20,note\n0.25,-0.5,café\n-1.125,0.75,b\n"
PAPER = ("-c", "paper", "--sigma", "0.005")


def solve(rtloc, text, *options, encoding="utf-8"):
    Path("table.csv").write_bytes(text.encode(encoding))
    return rtloc("solve", "table.csv", *(options or PAPER))


def test_a_row_gives_the_best_estimate_all_four_models_and_its_other_columns(rtloc):
    (line,) = solve(rtloc, "who,tau10,tau20\nAnn,0,0\n").messages
    assert (line["row"], line["extra"]) == (0, {"who": "Ann"})
    assert (line["best"]["x"], line["best"]["y"]) == pytest.approx((1, 1))
    told = [(c["model"], c["accepted"], c["cov"] is None) for c in line["candidates"]]
    assert told == [
        ("M", True, False),
        ("M0", False, True),
        ("M1", False, True),
        ("M2", False, True),
    ]


def test_three_delays_are_reduced_and_a_covariance_is_used(rtloc):
    (three,) = solve(rtloc, "tau10,tau20,tau21\n0.5,0.2,-0.27\n").messages
    assert three["candidates"][0]["tau"] == pytest.approx([0.49, 0.21])
    assert three["closure"] == pytest.approx(12)
    (given_cov,) = solve(
        rtloc, "tau10,tau20,s11,s12,s22\n0,0,0.01,0.004,0.02\n", "-c", "paper"
    ).messages
    assert np.ravel(given_cov["best"]["tau_cov"]) == pytest.approx(
        [0.01, 0.004, 0.004, 0.02], abs=1e-4
    )


def test_arrival_times_may_have_gaps_outliers_and_an_epoch(rtloc, tmp_path):
    rng = np.random.default_rng(0)
    mics = rng.uniform(-500, 500, (40, 2))
    config = write_config(
        tmp_path / "c.toml", {"array": {"mics": mics.tolist()}, "medium": {"speed": 340}}
    )
    times = 1.7e9 + (np.linalg.norm(mics - [30, -60], axis=1) + rng.normal(0, 1, 40)) / 340
    times[:8] += rng.uniform(0.1, 1, 8)
    cells = [f"{time:.6f}" for time in times[:30]] + [""] * 10
    lines = [[f"toa{n}" for n in range(40)], cells, cells[:2] + [""] * 38]
    full, sparse = solve(
        rtloc, "\n".join(map(",".join, lines)), "-c", config, "--sigma", "1"
    ).messages
    assert (full["best"]["x"], full["best"]["y"]) == pytest.approx((30, -60), abs=1)
    assert set(range(8, 30)) >= set(full["best"]["used"])
    assert (sparse["best"], sparse["reason"]) == (None, "channels")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.replace("tau", " TAU_").replace("\n", "\r"), "utf-8"),
        ("Delays, from Monday\n\n" + CLEAN.replace("\n", "\n,,\n\n"), "utf-8"),
        ("sep=,\n" + CLEAN.replace("0.25", '"0,25"').replace("-", "−"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(rtloc, text, encoding):
    assert solve(rtloc, text, encoding=encoding).messages == solve(rtloc, CLEAN).messages


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from(";\t|"),
)
def test_any_number_survives_a_decimal_comma(tmp_path_factory, numbers, separator):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_text(
        f"X{separator}y\n" + "".join(f"{n!r}{separator}1\n".replace(".", ",") for n in numbers)
    )
    assert [
        row.number("x") for row in read_table(path, lambda keys: "y" in keys, "").rows
    ] == numbers


@pytest.mark.parametrize("bad", ["oops,1,x", "1,,x", "inf,1,x", "0,25,0,5,x", "1e300,1,x"])
def test_a_bad_row_is_reported_by_its_number_and_the_rest_is_solved(rtloc, bad):
    result = solve(rtloc, CLEAN.replace("café\n", f"café\n{bad}\n"))
    assert "line 3" in result.err
    assert [line["best"] is None for line in result.messages[:2]] == [False, True]
    assert (result.status, len(result.messages)) == (0, 3)


@pytest.mark.parametrize(
    ("text", "options", "word"),
    [
        ("a,b\n1,2\n", PAPER, "tau10"),
        ("toa0,toa1\n1,2\n", PAPER, "toa2"),
        ("toa0,toa1,toa2,toa3\n1,2,3,4\n", PAPER, "toa3"),
        (CLEAN, PAPER[:2], "--sigma"),
        (CLEAN, (*PAPER, "--out", "table.csv"), "overwrite"),
    ],
)
def test_a_table_that_cannot_be_solved_says_why(rtloc, text, options, word):
    assert solve(rtloc, text, *options).is_error(word)


def test_text_in_our_tables_is_no_formula(rtloc, office, tmp_path):
    solve(rtloc, "tau10,tau20,@who\n0,0,=1+1\n0,0,-3.5\n", *PAPER, "--out", "out.csv")
    assert [row["'@who"] for row in csv.DictReader(Path("out.csv").read_text().splitlines())] == [
        "'=1+1",
        "-3.5",
    ]
    config = write_config(tmp_path / "c.toml", office.tables() | {"name": "=cmd"})
    rtloc("replay", office.wav, "-c", config, "--out", "fixes.csv")
    first = next(csv.DictReader(Path("fixes.csv").read_text().splitlines()))
    assert (first["node"], float(first["x"])) == ("'=cmd", pytest.approx(3.4, abs=0.05))


def test_a_row_that_is_the_sum_of_those_above_is_solved_and_doubted_only_at_the_end(rtloc):
    sweep = "tau10,tau20\n" + "".join(f"{0.07 * n:.2f},{-0.02 * n:.2f}\n" for n in range(4))
    for table, is_doubted in ((sweep, True), (f"{sweep}0.3,0.1\n", False)):
        result = solve(rtloc, table)
        assert {line["reason"] for line in result.messages} == {None}
        assert ("if it is a total" in result.err) == is_doubted


def test_a_row_marked_as_a_total_is_no_position(rtloc):
    result = solve(rtloc, f"{CLEAN}1,0.25,c\n0.9,0.35,Total\n")
    assert [line["reason"] for line in result.messages] == [None, None, None, "input"]
    assert "line 5" in result.err


def arrivals_table(tmp_path, mics, places, **tables):
    config = {"array": {"mics": mics.tolist()}, "medium": {"speed": 340}} | tables
    times = np.linalg.norm(np.array(places)[:, None] - mics, axis=2) / 340
    lines = [[f"toa{n}" for n in range(len(mics))], *times.astype(str)]
    text = "\n".join(",".join([*line, "7" if n else "z"]) for n, line in enumerate(lines))
    return text, "-c", write_config(tmp_path / "c.toml", config), "--sigma", "0.01"


def test_heights_follow_the_users_own_columns_and_a_wrong_one_is_named(rtloc, tmp_path):
    mics = np.array([[0, 0, 0], [30, 0, 2], [30, 30, 0], [0, 30, 3], [14, 12, 1.0]])
    places = [[5 + n, 8, 12] for n in range(10)]
    table = arrivals_table(tmp_path, mics, places, source={"height": [0, 25]})
    assert solve(rtloc, *table, "--out", "out.csv").err == ""
    row = next(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert list(row)[list(row).index("reason") :][:3] == ["reason", "z", "estimated_z"]
    assert (row["z"], float(row["estimated_z"])) == ("7", pytest.approx(12, abs=0.02))
    assert "z = 12.0" in solve(rtloc, *arrivals_table(tmp_path, mics, places)).err


def test_hundreds_of_sensors_give_short_lines(rtloc, tmp_path):
    mics = np.random.default_rng(0).uniform(-500, 500, (200, 2))
    table = arrivals_table(tmp_path, mics, [[30, -60]])
    assert len(solve(rtloc, *table).out) < 10_000
    assert np.shape(solve(rtloc, *table, "--tau-cov").messages[0]["best"]["tau_cov"]) == (199, 199)

"""The command with which an array, or several boards, find their own places."""

from __future__ import annotations

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.process import progress, stoppable
from rtloc.errors import InputError

if TYPE_CHECKING:
    from rtloc.config.schema import Config
    from rtloc.survey.array import Survey

log = logging.getLogger(__name__)

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def survey(
    config: Annotated[
        list[str],
        Option("--config", "-c", metavar="C", help="The guess; or one for each board, in turn."),
    ],
    out: Annotated[Path, Option(help="The new configuration; or for boards, a folder.")],
    files: Annotated[
        list[Path] | None,
        Argument(help="A recording, or a table of arrival times; or a recording for each board."),
    ] = None,
    device: options.Device = None,
    record: options.Record = None,
    duration: options.Duration = None,
    overrides: options.Set = None,
) -> None:
    """Find the microphones' places from finger snaps and claps.

    Guess x and y by eye, and measure the heights. Snap once beside each microphone, and with more
    than four, clap all over the room. Without a recording, it listens and guides you.

    For boards, record on all of them while you go round three times and snap 10 cm above each.
    """
    from pipelines.sinks.outputs import require_writable
    from pipelines.survey.reports import array_report
    from rtloc.config.files import load_config, path_of
    from rtloc.survey.array import require_surveyable

    guesses = [load_config(name, overrides) for name in config]
    inputs = [*(files or []), *map(path_of, config)]
    if files and (device or record or duration is not None):
        raise InputError("--device, --record and --duration are for a live survey; leave them out")
    if len(guesses) > 1:
        _survey_boards(files or [], guesses, out, inputs)
        return

    (guess,) = guesses
    require_surveyable(guess)
    require_writable(record, inputs)
    require_writable(out, [*inputs, record])
    result = _from_files(files, guess) if files else _live(guess, device, record, duration)
    _write({out: result.config}, guesses, array_report(result), out.with_suffix(".png"))


def _from_files(files: list[Path], guess: Config) -> Survey:
    from pipelines.survey.listening import impulses_in
    from pipelines.survey.sound_table import read_sounds
    from rtloc.survey.array import FIT_STEPS, survey_array
    from rtloc.survey.sounds import longest_delay, sounds_of

    with progress("surveying", 1 + FIT_STEPS) as advance:
        if files[0].suffix.lower() not in TABLE_SUFFIXES:
            sounds = sounds_of(impulses_in(files, guess, longest_delay(guess), advance), guess)
        elif len(files) == 1:
            sounds = read_sounds(files[0], guess)
            advance(1)
        else:
            raise InputError("give one table of arrival times, with all the sounds in it")
        return survey_array(guess, sounds, advance)


def _live(guess: Config, device: str | None, record: Path | None, duration: float | None) -> Survey:
    from pipelines.runner import limited, recorded
    from pipelines.sources.capture.live import LiveSource
    from pipelines.survey.listening import Guide
    from rtloc.survey.array import FIT_STEPS, survey_array

    with stoppable(status_if_stuck=1) as stop, ExitStack() as stack:
        card = stack.enter_context(closing(LiveSource(guess, device, stop, wait=None)))
        guide = Guide(guess, card.rate)
        result = guide.listen(recorded(limited(card, duration), record, stack))
    if result is not None:
        return result
    with progress("surveying", FIT_STEPS) as advance:
        return survey_array(guess, guide.sounds, advance)


def _survey_boards(files: list[Path], guesses: list[Config], out: Path, inputs: list[Path]) -> None:
    from pipelines.sinks.outputs import make_folder, require_folder, require_harmless, safe_name
    from pipelines.survey.listening import impulses_in
    from pipelines.survey.reports import boards_report
    from rtloc.survey.boards import require_placed, survey_boards
    from rtloc.survey.sounds import longest_delay

    if len(files) != len(guesses):
        raise InputError(
            f"there are {len(files)} recordings for {len(guesses)} boards; give one for each "
            "--config, in the same order"
        )
    require_placed(guesses)
    require_folder(out, "--out")
    paths = [out / f"{safe_name(guess.name)}.toml" for guess in guesses]
    for index, path in enumerate(paths):
        require_harmless(path, [*inputs, *paths[:index]])
    with progress("surveying", len(files)) as advance:
        boards = zip(files, guesses, strict=True)
        heard = [impulses_in([file], one, longest_delay(one), advance) for file, one in boards]
        result = survey_boards(guesses, heard)
    make_folder(out)
    found = dict(zip(paths, result.configs, strict=True))
    _write(found, guesses, boards_report(result), out / "survey.png")


def _write(found: dict[Path, Config], guesses: list[Config], report: str, picture: Path) -> None:
    from pipelines.sinks.outputs import save
    from pipelines.survey.picture import can_draw, draw_survey
    from rtloc.config.files import as_toml

    for path, config in found.items():
        save(path, as_toml(config, f"Surveyed by rtloc survey.\n\n{report}").encode(), "survey")
    written = list(found)
    print(report)
    if can_draw() and picture not in written:
        draw_survey(guesses, list(found.values()), picture)
        written.append(picture)
    log.info("wrote %s", ", ".join(map(str, written)))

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
    from rtloc.survey.array import Request, Survey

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
    anchor: Annotated[
        list[str] | None,
        Option(metavar="X,Y,Z", help="A measured place at which you snap twice. Give 2 or more."),
    ] = None,
    own_axes: Annotated[
        bool, Option("--own-axes", help="Let the array define the axes, and not the room.")
    ] = False,
    device: options.Device = None,
    record: options.Record = None,
    duration: options.Duration = None,
    overrides: options.Set = None,
) -> None:
    """Find the microphones' places from finger snaps and claps.

    Guess x and y by eye, and measure the heights. Snap once beside each microphone, and with more
    than four, clap all over the room. Snap twice at each --anchor, which ties the array to the
    room. Without a recording, it listens and guides you.

    For boards, record on all of them while you go round three times and snap 10 cm above each.
    """
    import numpy as np

    from pipelines.sinks.outputs import require_writable
    from pipelines.survey.reports import array_report, lateness_warning
    from rtloc.config.files import load_config, path_of
    from rtloc.survey.array import Request

    guesses = [load_config(name, overrides) for name in config]
    inputs = [*(files or []), *map(path_of, config)]
    if files and (device or record or duration is not None):
        raise InputError("--device, --record and --duration are for a live survey; leave them out")
    if len(guesses) > 1:
        if anchor:
            raise InputError("--anchor is for one array; for boards, measure each array.origin")
        _survey_boards(files or [], guesses, out, inputs)
        return

    (guess,) = guesses
    places = [options.numbers(text, "--anchor", "X,Y,Z") for text in anchor or []]
    request = Request(guess, np.reshape(places, (-1, 3)), has_own_axes=own_axes)
    require_writable(record, inputs)
    require_writable(out, [*inputs, record])
    if files:
        result = _from_files(files, request)
    else:
        result = _live(request, options.one_device(device), record, duration)
    if warning := lateness_warning(result):
        log.warning("%s", warning)
    _write({out: result.config}, guesses, array_report(result), out.with_suffix(".png"))


def sync(
    files: Annotated[
        list[Path], Argument(help="A file for each recorder, in the microphones' order.")
    ],
    config: options.Config,
    out: Annotated[Path, Option(help="A new WAV file with all their channels.")],
    at: Annotated[
        str | None, Option(metavar="X,Y,Z", help="You clapped here, in place of the snaps.")
    ] = None,
    timezone: options.Timezone = None,
    overrides: options.Set = None,
) -> None:
    """Align recorders that share no clock, such as phones.

    Start them all. Snap within 5 cm of each, at the start and again at the end. A guess of their
    places is enough. The result is on the first file's clock, and at its rate.
    """
    import numpy as np

    from pipelines.sinks.outputs import require_new, require_writable
    from pipelines.sources.start_times import zone_of
    from pipelines.survey.syncing import Sync
    from rtloc.config.files import load_config, path_of

    settings, zone = load_config(config, overrides), zone_of(timezone)
    place = None if at is None else np.array(options.numbers(at, "--at", "X,Y,Z"))
    if out.suffix.lower() != ".wav":
        raise InputError(f"sync writes a WAV file; name it {out.stem}.wav")
    require_writable(out, [*files, path_of(config)])
    require_new(out)
    job = Sync(files, settings)
    with progress("aligning", 2 * len(files)) as advance:
        synchrony = job.measure(place, advance)
        job.write(synchrony, out, zone, advance)
    print(job.report(synchrony))
    job.warn_of_drift(synchrony)
    log.info("wrote %s", out)


def _from_files(files: list[Path], request: Request) -> Survey:
    from pipelines.survey.listening import impulses_in
    from pipelines.survey.sound_table import read_sounds
    from rtloc.survey.array import FIT_STEPS, survey_array
    from rtloc.survey.sounds import longest_delay, sounds_of

    guess = request.guess
    with progress("surveying", 1 + FIT_STEPS) as advance:
        if files[0].suffix.lower() not in TABLE_SUFFIXES:
            sounds = sounds_of(impulses_in(files, guess, longest_delay(guess), advance), guess)
        elif len(files) == 1:
            sounds = read_sounds(files[0], guess)
            advance(1)
        else:
            raise InputError("give one table of arrival times, with all the sounds in it")
        return survey_array(request, sounds, advance)


def _live(
    request: Request, device: str | None, record: Path | None, duration: float | None
) -> Survey:
    from pipelines.runner import limited, recorded
    from pipelines.sources.capture.live import LiveSource
    from pipelines.survey.listening import Guide
    from rtloc.survey.array import FIT_STEPS, survey_array

    with stoppable(status_if_stuck=1) as stop, ExitStack() as stack:
        card = stack.enter_context(closing(LiveSource(request.guess, device, stop, wait=None)))
        guide = Guide(request, card.rate)
        result = guide.listen(recorded(limited(card, duration), record, stack))
    if result is not None:
        return result
    with progress("surveying", FIT_STEPS) as advance:
        return survey_array(request, guide.sounds, advance)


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

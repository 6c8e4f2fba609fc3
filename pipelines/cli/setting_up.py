"""The commands that take a user from a box of microphones to right answers."""

import logging
from contextlib import ExitStack, closing
from math import isnan
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.cli import options
from pipelines.cli.process import progress, stoppable
from rtloc.errors import InputError

log = logging.getLogger(__name__)

SURVEY_CLAPS = 20

Files = Argument(help="One multichannel file, or one for each microphone.")


def devices() -> None:
    """List the capture devices."""
    from pipelines.sources.capture.device import list_devices

    found = list_devices()
    for device in found:
        default = "  (default)" if device["default"] else ""
        print(f"{device['name']}: {device['channels']} channels, {device['rate']:g} Hz{default}")
    if not found:
        log.info("no capture device is there; one that another program is using is not listed")


def presets(name: Annotated[str | None, Argument(help="Print this one, to edit.")] = None) -> None:
    """List the configurations that ship with rtloc."""
    from rtloc.config.presets import presets as shipped

    texts = {key: path.read_text("utf-8") for key, path in shipped().items()}
    if name is None:
        for key, text in texts.items():
            print(f"{key:18} {text.splitlines()[0].removeprefix('# ')}")
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"there is no preset {name}; choose one of {', '.join(texts)}")


def check(
    config: options.Config,
    files: Annotated[list[Path] | None, Files] = None,
    device: options.Device = None,
    duration: options.Duration = None,
    overrides: options.Set = None,
) -> int:
    """Test the wiring, live or from a recording. Exits with 1 if it finds a fault.

    For the tap test, tap once beside each microphone, in the order of array.mics, a second apart.
    """
    with stoppable() as stop, ExitStack() as stack:
        from pipelines.runner import limited
        from pipelines.setup.check import LIVE_SECONDS, Checkup
        from pipelines.sources.capture.live import LiveSource
        from pipelines.sources.clocks import clock_fault_of
        from pipelines.sources.recording import Recording
        from rtloc.config.files import load_config

        settings = load_config(config, overrides)
        if files:
            recording = Recording(files, settings)
            checkup = Checkup(settings, clock_fault_of(recording, settings))
            checkup.listen(limited(recording.blocks(), duration), recording.rate, stop)
        else:
            checkup, name = Checkup(settings), options.one_device(device)
            card = stack.enter_context(closing(LiveSource(settings, name, stop, wait=None)))
            mics = len(settings.channels)
            seconds = LIVE_SECONDS + 3 * mics if duration is None else duration
            log.info(
                "listening for %g s, or until Ctrl-C. Tap once beside each of the %d microphones, "
                "in the order of array.mics, a second or two apart. Then talk from mid-room",
                *(seconds, mics),
            )
            checkup.listen(limited(card, seconds), card.rate, stop)
        lines, is_sound = checkup.report()
        print("\n".join(lines))
        return 0 if is_sound else 1
    return 0


def plan(
    config: options.Config,
    sigma: Annotated[
        float, Option(metavar="M", help="The standard deviation of a range difference, in metres.")
    ] = 0.005,
    out: Annotated[Path | None, Option(help="The map, like plan.png.")] = None,
    optimise: Annotated[
        bool, Option("--optimise", help="Move the microphones to where they do best.")
    ] = False,
    bounds: Annotated[
        str | None, Option(metavar="X0,Y0,X1,Y1", help="Where they may go; by default, the region.")
    ] = None,
    mic_heights: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="Also move them up and down, within these.")
    ] = None,
    save: Annotated[
        Path | None, Option(help="The optimised configuration; by default named like the map.")
    ] = None,
    overrides: options.Set = None,
) -> None:
    """Map the accuracy that a layout can reach."""
    from pipelines.setup.layout import cost_of_height, forecast
    from pipelines.setup.layout_picture import draw_forecast
    from pipelines.setup.optimising import optimised
    from pipelines.sinks import outputs
    from rtloc.config.files import as_toml, load_config, path_of

    if not 1e-9 < sigma < 1e4:
        raise InputError(f"--sigma is {sigma}; give a positive length in metres, like 0.005")
    if (bounds or save or mic_heights) and not optimise:
        raise InputError("--bounds, --mic-heights and --save belong to --optimise; add it")
    settings = load_config(config, overrides)
    outputs.require_harmless(out, [path_of(config)])
    if optimise:
        save = save or (out.with_suffix(".toml") if out else Path("optimised.toml"))
        outputs.require_harmless(save, [path_of(config), out])
        outputs.require_new(save)
        box = options.numbers(bounds, "--bounds", "X0,Y0,X1,Y1") if bounds else None
        heights = options.numbers(mic_heights, "--mic-heights", "LOW,HIGH") if mic_heights else None
        with progress("optimising", 2) as advance:
            before = forecast(settings, sigma, advance).summary()
            settings = optimised(settings, sigma, box, heights, advance)
        print(f"As it is: {before}")
        outputs.save(
            save,
            as_toml(settings, f"Laid out by rtloc plan, for sigma = {sigma} m.").encode(),
            "plan",
        )
        print(f"Moved to {settings.mics}, and written to {save}:")
    with progress("mapping", 2) as advance:
        result = forecast(settings, sigma, advance)
        height = cost_of_height(settings, sigma, advance)
    print(f"{result.summary()}\n{height}".strip())
    if out:
        draw_forecast(result, settings, out)
        log.info("wrote %s", out)


def calibrate(
    files: Annotated[list[Path], Files],
    config: options.Config,
    spots: Annotated[Path, Option(help="A table of start,end,x,y, and z if you know it.")],
    out: Annotated[Path, Option(help="The new configuration.")],
    overrides: options.Set = None,
) -> None:
    """Refine the geometry from sounds at known spots."""
    from pipelines.sinks import outputs
    from pipelines.sources.clocks import clock_fault_of
    from pipelines.sources.recording import Recording
    from pipelines.survey.calibration_report import report
    from pipelines.survey.spot_table import read_spots
    from rtloc.config.files import as_toml, load_config, path_of
    from rtloc.survey.calibration import calibrated
    from rtloc.survey.spots import measure_spots

    settings = load_config(config, overrides)
    outputs.require_harmless(out, [*files, spots, path_of(config)])
    known = read_spots(spots)
    recording = Recording(files, settings)
    if fault := clock_fault_of(recording, settings):
        raise InputError(fault)
    measured = measure_spots(recording.blocks(), recording.rate, settings, known)
    result = calibrated(settings, measured)
    text = report(result)
    outputs.save(
        out,
        as_toml(result.config, f"Calibrated by rtloc calibrate.\n\n{text}").encode(),
        "calibrate",
    )
    print(text)
    log.info("wrote %s", out)


def simulate(
    config: options.Config,
    out: Annotated[Path, Option(help="A new WAV file. Its truth goes beside it, as .csv.")],
    at: Annotated[
        list[str] | None, Option(metavar="X,Y[,Z]", help="Make a sound here. May be repeated.")
    ] = None,
    count: Annotated[int, Option(min=1, max=1000, help="Or at this many random spots.")] = 10,
    taps: Annotated[bool, Option("--taps", help="Or tap beside each microphone in turn.")] = False,
    survey: Annotated[
        bool, Option("--survey", help="Or snap and clap for `rtloc survey`, and write a guess too.")
    ] = False,
    rt60: Annotated[float, Option(min=0, max=3, help="The reverberation time in seconds.")] = 0.3,
    seed: Annotated[int, Option(min=0)] = 0,
    overrides: options.Set = None,
) -> None:
    """Write a recording and its truth for any configuration, to try things without hardware."""
    from pipelines.setup.rehearsal import Rehearsal
    from pipelines.sinks import outputs
    from rtloc.config.files import load_config, path_of

    if isnan(rt60):
        raise InputError("--rt60 is not a number; give seconds, like 0.3")
    settings, truth = load_config(config, overrides), Path(out.parent, f"{out.stem}.csv")
    outputs.require_harmless(out, [path_of(config), truth])
    outputs.require_new(truth)
    places = [
        options.numbers(text, "--at", "X,Y,Z" if text.count(",") > 1 else "X,Y")
        for text in at or []
    ]
    rehearsal = Rehearsal(settings, rt60, seed)
    written = [out, truth]
    if survey:
        written.append(Path(out.parent, f"{out.stem}-guess.toml"))
        outputs.require_new(written[-1])
        rehearsal.tap()
        rehearsal.clap(max(count, SURVEY_CLAPS))
    elif taps:
        rehearsal.tap()
    else:
        rehearsal.talk(places or count)
    rehearsal.write(out, truth)
    if survey:
        rehearsal.write_guess(written[-1])
    log.info("wrote %s and %s", ", ".join(map(str, written[:-1])), written[-1])

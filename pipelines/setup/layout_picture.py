"""The map of `rtloc plan`."""

from pathlib import Path

import numpy as np

from pipelines.pictures import draw_room, new_figure, save_figure
from pipelines.setup.layout import Forecast
from rtloc.config.models import solver_of
from rtloc.config.schema import Config

HATCHES = {"an untrusted ellipse": "....", "two answers": "////", "only a bearing": "\\\\"}


def draw_forecast(result: Forecast, config: Config, out: Path) -> None:
    figure = new_figure(8, 6.5)
    from matplotlib.colors import LogNorm
    from matplotlib.patches import Patch
    from matplotlib.ticker import LogLocator

    axes, x, y = figure.subplots(), result.spots.real, result.spots.imag
    values, label = 100 * result.error, "predicted RMS error (cm)"
    if not np.isfinite(values[result.inside]).any():
        values, label = result.found.bearing_std, "predicted error of the bearing (°)"
    values = np.where(result.inside, values, np.nan)
    if np.isfinite(values).any():
        lowest, highest = np.nanmin(values), np.nanquantile(values, 0.98)
        scale = LogNorm(lowest, max(highest, 3 * lowest))
        colours = axes.pcolormesh(x, y, values, norm=scale, cmap="YlGnBu")
        ticks = LogLocator(subs=(1, 2, 5))
        bar = figure.colorbar(
            colours, label=label, ticks=ticks, format="%g", shrink=0.8, extend="max"
        )
        bar.minorticks_off()

    legend = []
    for name, hatch in HATCHES.items():
        if (area := result.areas[name]).any():
            axes.contourf(x, y, area, [0.5, 1.5], colors="none", hatches=[hatch])
            legend.append(Patch(fill=False, hatch=hatch, label=name))
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False)
    draw_room(axes, config)
    geometry = solver_of(config).geometry
    low, high = geometry.plane - geometry.half_range, geometry.plane + geometry.half_range
    heights = f"from z = {low:.3g} to {high:.3g} m" if high > low else f"at exactly z = {low:.3g} m"
    axes.set_title(f"{config.name}: a source {heights}", parse_math=False)
    save_figure(figure, out, "plan")

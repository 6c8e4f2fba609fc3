"""Says which shapes a board cannot use, because it stands inside them."""

from rtloc.config.schema import Config
from rtloc.geometry.region import Region
from rtloc.solvers.solver import Solver


def unusable_shapes(config: Config, solver: Solver) -> list[str]:
    """A board knows a shape only by its direction, and one around it lies in all directions."""
    if solver.gives_range:
        return []
    origin, warnings = solver.geometry.origin, []
    for corners in config.ignored:
        if Region.of(corners, origin).holds_origin:
            warnings.append(
                f"the board stands inside {corners} of source.ignore, which has no direction and "
                "is not ignored; draw it so that it ends before the board"
            )
    for name, corners in config.zone_shapes.items():
        if Region.of(corners, origin).holds_origin:
            warnings.append(
                f"the board stands inside the zone {name!r}, so only `rtloc fuse` can tell who "
                "is in it; for a single board, draw it so that it ends before the board"
            )
    return warnings

"""The configurations that ship with rtloc."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def presets() -> dict[str, Path]:
    """By name. A wheel has them inside the package, and a checkout beside it."""
    installed = _PACKAGE / "hw_configs"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "hw_configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}

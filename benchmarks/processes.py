"""Running `rtloc` as a process of its own, and watching its memory. Linux only."""

import re
import subprocess
import sys
from pathlib import Path

from rtloc.config.files import as_toml, config_of


def start(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "pipelines", *map(str, arguments)], **options)


def megabytes(process, field="VmRSS"):
    found = re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def config_file(folder, tables):
    path = Path(folder, "config.toml")
    path.write_text(as_toml(config_of(tables), ""))
    return path

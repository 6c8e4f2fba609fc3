"""Running `rtloc` as a process of its own, and watching its time and memory. Linux only."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from rtloc.config.files import as_toml, config_of


def start(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "pipelines", *map(str, arguments)], **options)


def megabytes(process, field="VmRSS"):
    found = re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) / 1024 if found else 0


def cpu_seconds(pid):
    """Of a process and its children, as far as they are still there."""
    ticks = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = stat.read_text().rpartition(")")[2].split()
            if str(pid) in (stat.parent.name, fields[1]):
                ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def config_file(folder, tables, name="config.toml"):
    path = Path(folder, name)
    path.write_text(as_toml(config_of(tables), ""))
    return path

"""Running `rtloc` as a process of its own, and watching its time and memory. Linux only."""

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
    """Of a process's threads and its children's, as far as they are still there."""
    total = 0
    for thread in Path(f"/proc/{pid}/task").glob("*"):
        with suppress(OSError):
            total += int((thread / "schedstat").read_text().split()[0]) / 1e9
            total += sum(map(cpu_seconds, (thread / "children").read_text().split()))
    return total


def config_file(folder, tables):
    path = Path(folder, "config.toml")
    path.write_text(as_toml(config_of(tables), ""))
    return path

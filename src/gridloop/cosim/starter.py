"""Writes a folder that is ready for `helics run`."""

import json
import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from gridloop.bundled import FEEDERS
from gridloop.cosim.federates import NAMES
from gridloop.errors import InputError, suggest


def copy_bundled(name: str, out: Path) -> None:
    known = sorted(path.parent.name for path in FEEDERS.glob("*/scenario.toml"))
    if name not in known:
        raise InputError(f'no bundled feeder "{name}"; {suggest(name, known)}')
    files = {path.name: path.read_bytes() for path in (FEEDERS / name).iterdir() if path.is_file()}
    write_starter(out, files)


def write_starter(out: Path, files: Mapping[str, bytes]) -> None:
    """Write the files and a runner.json for their scenario.toml, replacing nothing."""
    files = {**files, "runner.json": runner_json(_command(), "scenario.toml").encode()}
    if taken := [name for name in files if (out / name).exists()]:
        raise InputError(f"{out} already has {', '.join(sorted(taken))}; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (out / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}; choose another --out") from None


def runner_json(command: str, scenario: str) -> str:
    lines = {"broker": f"broker {scenario}"} | {name: f"federate {name}" for name in NAMES}
    federates = [
        {"name": name, "directory": ".", "host": "localhost", "exec": f"{command} {line}"}
        for name, line in lines.items()
    ]
    return (
        json.dumps({"name": "gridloop", "broker": False, "federates": federates}, indent=2) + "\n"
    )


def _command() -> str:
    """`helics run` looks on PATH. If this installation is not there, name it in full."""
    found = shutil.which("gridloop")
    if found and Path(found).parent == Path(sys.executable).parent:
        return "gridloop"
    return shlex.join([sys.executable, "-P", "-m", "gridloop"])

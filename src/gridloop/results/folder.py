"""A run folder's files, and its life from "running" to "complete" or "failed"."""

import itertools
import json
import os
import platform
import shutil
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gridloop.errors import InputError, RunFailed
from gridloop.results.metrics import summarise
from gridloop.results.states import summarise_states
from gridloop.results.tables import TableWriter
from gridloop.scenario.settings import Scenario
from gridloop.scenario.settings.plants import AnyScenario, kind_of

FORMAT = 1
_PACKAGES = ("gridloop", "helics", "altdss", "dss-python-backend", "numpy", "scipy")
_CONTENTS = ("tables", "federates", "logs", "suspects.csv", "summary.json", "run.json")


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables = path / "tables"
        self.logs = path / "logs"
        self.suspects = path / "suspects.csv"
        self._federates = path / "federates"

    @classmethod
    def create(
        cls, out: Path | None, scenario: AnyScenario, engine: str, overwrite: bool = False
    ) -> "RunFolder":
        """Start a run in `out`, or else in a new folder under results/."""
        try:
            folder = cls((_claim(out, overwrite) if out else _new_folder()).resolve())
            for part in (folder.tables, folder.logs, folder._federates):
                part.mkdir()
        except OSError as error:
            raise InputError(
                f"cannot write to {error.filename}: {error.strerror}; choose another with --out"
            ) from None
        record = {
            "format": FORMAT,
            "status": "running",
            "engine": engine,
            "started": datetime.now().astimezone().isoformat(timespec="seconds"),
            "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
            "scenario": scenario.model_dump(mode="json"),
        }
        write_json(folder.path / "run.json", record)
        return folder

    def record(self) -> dict[str, Any]:
        """The contents of run.json."""
        try:
            record = read_json(self.path / "run.json")
        except (OSError, ValueError):
            raise InputError(
                f"{self.path} has no readable run.json; name a folder that a run wrote"
            ) from None
        if record.get("format", 0) > FORMAT:
            raise InputError(
                f"{self.path} has format {record['format']}, newer than {FORMAT}; upgrade gridloop"
            )
        return record

    def scenario(self) -> AnyScenario:
        table = self.record()["scenario"]
        return kind_of(table).model_validate(table)

    def table(self, name: str, columns: Sequence[str]) -> TableWriter:
        return TableWriter(self.tables / name, columns)

    def sign_off(self, federate: str, figures: dict[str, Any]) -> None:
        """A federate's last act: it has written everything, and adds these to the summary."""
        write_json(self._federates / f"{federate}.json", figures)

    def complete(self, federates: Sequence[str]) -> None:
        reports = {name: self._federates / f"{name}.json" for name in federates}
        if missing := [name for name, path in reports.items() if not path.exists()]:
            raise RunFailed(f"{', '.join(missing)} did not finish; see {self.logs}")
        if isinstance(scenario := self.scenario(), Scenario):
            summary = summarise(self.tables, scenario)
        else:
            summary = summarise_states(self.tables, scenario.time.steps)
        for path in reports.values():
            summary |= read_json(path)
        self.finish(summary)

    def finish(self, summary: dict[str, Any]) -> None:
        write_json(self.path / "summary.json", summary)
        write_json(self.path / "run.json", self.record() | {"status": "complete"})

    def fail(self, reason: str) -> None:
        """Mark the run failed. The first reason given stands: later ones follow from it."""
        record = self.record()
        if record["status"] == "running":
            write_json(self.path / "run.json", record | {"status": "failed", "error": reason})


def read_json(path: Path) -> dict[str, Any]:
    content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    draft.replace(path)


def _new_folder() -> Path:
    stem = Path("results") / datetime.now().strftime("%Y%m%d-%H%M%S")
    stem.parent.mkdir(exist_ok=True)
    for attempt in itertools.count(1):
        path = stem if attempt == 1 else Path(f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path


def _claim(out: Path, overwrite: bool) -> Path:
    """Make room in `out`, touching nothing that a run did not write."""
    out.mkdir(parents=True, exist_ok=True)
    present = [out / name for name in _CONTENTS if (out / name).exists()]
    if present and not (out / "run.json").exists():
        raise InputError(f"{present[0]} is in the way and is not a run's; choose another --out")
    if present and not overwrite:
        raise InputError(f"{out} already holds a run; choose another --out, or add --overwrite")
    for path in present:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
    return out

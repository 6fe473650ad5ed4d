"""A run from start to finish, on either engine."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gridloop.cosim.direct import run_direct
from gridloop.cosim.federates import NAMES
from gridloop.cosim.logs import logging_to
from gridloop.cosim.plants import AnyCase, open_any_case, warn_of
from gridloop.errors import InputError, RunFailed, reason, suggest
from gridloop.results.folder import RunFolder
from gridloop.results.run import Run

log = logging.getLogger(__name__)
ENGINES = ("direct", "helics")


def simulate(
    scenario: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    engine: str = "direct",
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Run:
    """Run a scenario file, into `out` or else a new folder under results/.

    `overrides` maps dotted keys to values, such as {"uplink.loss": 0.3}. Raises InputError before
    anything is written, or RunFailed after the run folder has been marked failed.
    """
    case = open_any_case(Path(scenario), overrides or {})
    return run_case(case, None if out is None else Path(out), engine, overwrite)


def run_case(
    case: AnyCase,
    out: Path | None,
    engine: str,
    overwrite: bool,
    progress: Callable[[int], None] = lambda steps_done: None,
) -> Run:
    if engine not in ENGINES:
        raise InputError(f'no engine "{engine}"; {suggest(engine, ENGINES)}')
    warn_of(case)
    folder = RunFolder.create(out, case.scenario, engine, overwrite)
    with owning(folder):
        if engine == "direct":
            with threadpool_limits(1):
                run_direct(case, folder, progress)
        else:
            from gridloop.cosim.federation import run_helics

            run_helics(folder, progress)
    return Run(folder.path)


@contextmanager
def owning(folder: RunFolder) -> Iterator[None]:
    """Mark the run complete if the block ends well and every federate finished, else failed."""
    try:
        with logging_to(folder.logs / "run.log"):
            log.info("started")
            yield
            folder.complete(NAMES)
    except BaseException as error:
        folder.fail(reason(error))
        if isinstance(error, RunFailed | OSError):
            first = folder.record()["error"]
            raise RunFailed(f"{first}\nWhat was written is in {folder.path}") from error
        raise

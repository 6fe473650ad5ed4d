"""The commands that runner.json starts."""

from typing import Annotated

from typer import Argument, Option

from gridloop.cli.options import Out, Overrides, Overwrite, ScenarioFile

Port = Annotated[
    int | None, Option(min=1, max=65534, help="The broker's port. It takes the next one too.")
]


def broker(
    scenario: ScenarioFile,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    port: Port = None,
) -> None:
    """Check a scenario, host its HELICS broker and own its run folder (for runner.json)."""
    from gridloop.cosim.connection import Connection
    from gridloop.cosim.federation import host_broker
    from gridloop.cosim.plants import open_any_case, warn_of
    from gridloop.cosim.simulate import owning
    from gridloop.results.folder import RunFolder
    from gridloop.results.run import Run
    from gridloop.results.text import describe
    from gridloop.scenario.reading import parse_override

    case = open_any_case(scenario, dict(map(parse_override, overrides or [])))
    warn_of(case)
    folder = RunFolder.create(out, case.scenario, "helics", overwrite)
    with owning(folder):
        host_broker(folder, Connection.default(port))
    print(describe(Run(folder.path)))


def federate(
    name: Annotated[str, Argument(help="feeder, comms, estimator or controller.")],
    port: Port = None,
) -> None:
    """Join a broker as one federate (for runner.json)."""
    from gridloop.cosim.connection import Connection
    from gridloop.cosim.member import run_federate

    run_federate(name, Connection.default(port))

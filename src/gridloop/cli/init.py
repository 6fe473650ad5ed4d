"""`gridloop init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def init(
    model: Annotated[str, Argument(help="A bundled feeder, such as ieee123.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write.")],
) -> None:
    """Write a working scenario.toml and runner.json."""
    from gridloop.cosim.starter import copy_bundled

    copy_bundled(model, out)
    print(f"Wrote {out}. Run it with either of")
    print(f"  helics run --path={out / 'runner.json'}")
    print(f"  gridloop run {out / 'scenario.toml'}")

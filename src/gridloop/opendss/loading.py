"""Loads a user's model into an OpenDSS engine of its own."""

from pathlib import Path
from typing import Any

from altdss import DSSException, altdss

from gridloop.errors import InputError


def load_model(master: Path) -> Any:
    """A fresh AltDSS context that holds the model."""
    if not master.is_file():
        raise InputError(f"no file {master}; paths are relative to the scenario file")
    dss = altdss.NewContext()
    dss.Settings.AllowChangeDir = False
    dss.Settings.AllowEditor = False
    dss.Settings.AllowForms = False
    dss.Settings.AllowDOScmd = False
    try:
        dss(f'redirect "{master}"')
        dss("makebuslist")
    except DSSException as error:
        raise InputError(f"OpenDSS cannot read {master}: {error.args[-1]}") from None
    return dss

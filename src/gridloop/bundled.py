"""Where the shipped feeders and HELICS configurations are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_IN_WHEEL = _PACKAGE / "_bundled"
_ROOT = _IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parents[1]

BROKER_CONFIGS = _ROOT / "broker_configs"
FEDERATES = _ROOT / "federates"
FEEDERS = _ROOT / "feeders"

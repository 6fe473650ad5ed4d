"""Loads a user's own estimator or controller, and checks all that it returns."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable
from copy import deepcopy
from functools import reduce
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from gridloop.control.controller import Controller, build_controller
from gridloop.cosim.layout import layout_of
from gridloop.cosim.refusals import as_vector, checked_vector
from gridloop.cosim.room import ControlRoom
from gridloop.errors import InputError, Problems, RunFailed, reason, suggest
from gridloop.estimation.estimator import Estimator
from gridloop.inputs import remembered
from gridloop.messages import Estimate, Packet, SetPoints
from gridloop.network.model import Model
from gridloop.scenario.decoding import read_bytes
from gridloop.scenario.settings import Scenario

Values = TypeVar("Values", Estimate, SetPoints)
_STEPS = {"estimator": ("time_s", "packets", "prior"), "controller": ("time_s", "estimate")}


class _PlugIn:
    def __init__(self, role: str, model: Model, scenario: Scenario) -> None:
        settings = getattr(scenario, role)
        self._role, self._name = role, Path(settings.kind).name
        self._names = layout_of(model, scenario).values
        self._room = ControlRoom(model, scenario)
        problems = Problems()
        with problems.at(f"{role}.kind"):
            kind = _find_class(settings.kind, role)
        problems.raise_if_any()
        _check_options(role, kind, settings.options)
        try:
            self._own = kind(self._room, **deepcopy(settings.options))
        except (Exception, SystemExit) as error:
            raise InputError(f"{role}: {self._name} could not start: {_blame(error)}") from error

    def _call(self, *arguments: Any) -> Any:
        try:
            return self._own.step(*arguments)
        except (Exception, SystemExit) as error:
            raise RunFailed(f"{self._name} failed: {_blame(error)}") from error

    def _checked(self, given: Any, kind: type[Values]) -> Values:
        if not isinstance(given, kind):
            raise RunFailed(
                f"what {self._name} returned was refused: it is {type(given).__name__}; "
                f"return gridloop.{kind.__name__}"
            )
        parts = []
        for field, part in zip(kind._fields, given, strict=True):
            what, key = f"{field} from {self._name}", f"{self._role}/{field}"
            parts.append(checked_vector(what, as_vector(what, part), self._names[key], key))
        return kind(*parts)


class PlugInEstimator(_PlugIn):
    """Gives the user's class the estimate of `forecast` to improve on."""

    def __init__(self, model: Model, scenario: Scenario) -> None:
        super().__init__("estimator", model, scenario)
        forecast = scenario.estimator.model_copy(update={"kind": "forecast"})
        self._prior = Estimator(model, scenario.model_copy(update={"estimator": forecast}))

    def step(self, time_s: float, packets: list[Packet], sent: SetPoints | None) -> Estimate:
        prior = self._prior.step(time_s, packets, sent)
        self._room._follow(prior.positions)
        packets = [packet._replace(values=packet.values.copy()) for packet in packets]
        prior = Estimate(*(part.copy() for part in prior))
        return self._checked(self._call(time_s, packets, prior), Estimate)

    def figures(self) -> dict[str, Any]:
        return self._prior.figures()


class PlugInController(_PlugIn):
    def __init__(self, model: Model, scenario: Scenario) -> None:
        super().__init__("controller", model, scenario)

    def step(self, time_s: float, estimate: Estimate) -> SetPoints | None:
        self._room._follow(estimate.positions)
        given = self._call(time_s, estimate)
        return None if given is None else self._checked(given, SetPoints)


def any_estimator(model: Model, scenario: Scenario) -> Estimator | PlugInEstimator:
    return (PlugInEstimator if scenario.estimator.is_plug_in else Estimator)(model, scenario)


def any_controller(model: Model, scenario: Scenario) -> Controller:
    if scenario.controller.is_plug_in:
        return PlugInController(model, scenario)
    return build_controller(model, scenario)


def check_plug_ins(model: Model, scenario: Scenario, problems: Problems) -> None:
    """Build each once, so that what it refuses is known before a run starts."""
    for role in _STEPS:
        if getattr(scenario, role).is_plug_in:
            with problems.at():
                _PlugIn(role, model, scenario)


def _find_class(kind: str, role: str) -> Callable[..., Any]:
    if ":" in kind:
        home, _, name = kind.rpartition(":")
    elif points := entry_points(group=f"gridloop.{role}s", name=kind):
        home, name = points[kind].module, points[kind].attr or ""
    else:
        raise InputError(f'"{kind}" is not installed on this computer; install its package')
    module = _load(home)
    if not home.endswith(".py") and _installed_source(home) != _source_of(module):
        raise InputError(f"{home} differs from the one that the study checked; install the same")
    try:
        found: Any = reduce(getattr, name.split("."), module)
    except AttributeError:
        classes = [n for n, item in vars(module).items() if hasattr(item, "step")]
        raise InputError(f'{home} has no class "{name}"; {suggest(name, classes)}') from None
    try:
        inspect.signature(found.step).bind("self", *_STEPS[role])
    except (AttributeError, TypeError):
        method = f"step(self, {', '.join(_STEPS[role])})"
        raise InputError(f"{name} is not a class with the method {method}; add it") from None
    return found  # type: ignore[no-any-return]


def _load(home: str) -> ModuleType:
    """A file is run afresh each time, from bytes that a study can send to its workers."""
    source = read_bytes(Path(home)) if home.endswith(".py") else None
    try:
        if source is None:
            return import_module(home)
        module = ModuleType(f"gridloop_plug_in_{hashlib.sha256(source).hexdigest()[:12]}")
        module.__file__ = home
        sys.modules[module.__name__] = module  # dataclasses and pickle look there
        exec(compile(source, home, "exec", dont_inherit=True), vars(module))
        return module
    except ModuleNotFoundError as error:
        remedy = "install it, or put its folder on PYTHONPATH"
        if source is None and f"{home}.".startswith(f"{error.name}."):
            remedy = 'install it, or name a file, as in "file.py:Class"'
        raise InputError(f"{_blame(error)}; {remedy}") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{home} could not be loaded: {_blame(error)}") from error


@remembered
def _installed_source(home: str) -> bytes:
    """Remembered, so that a study notices when an installed plug-in has been edited."""
    return _source_of(sys.modules[home])


def _source_of(module: ModuleType) -> bytes:
    path = Path(getattr(module, "__file__", None) or "")
    return path.read_bytes() if path.suffix == ".py" and path.is_file() else b""


def _check_options(role: str, kind: Callable[..., Any], options: dict[str, Any]) -> None:
    parameters = list(inspect.signature(kind).parameters.values())
    if not parameters:
        raise InputError(f"{role}.kind: {kind.__name__} takes no room; add __init__(self, room)")
    named = {
        p.name: p for p in parameters[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
    }
    problems = Problems()
    if not any(p.kind == p.VAR_KEYWORD for p in parameters):
        for key in options:
            if key not in named:
                problems.add(f"{role}.options.{key}: unknown option; {suggest(key, named)}")
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in options:
            problems.add(f"{role}.options.{key}: missing; add it")
    problems.raise_if_any()


def _blame(error: BaseException) -> str:
    """The error, and the line of the user's that led to it."""
    ours = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<")) and "importlib" not in frame.filename
    ]
    if not frames:
        return reason(error)
    last = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"{reason(error)} ({Path(last.filename).name}, line {last.lineno})"

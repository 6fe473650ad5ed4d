"""Checks each bus's voltage base against the voltage that the transformers give it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridloop.arrays import Floats
from gridloop.errors import InputError
from gridloop.opendss.source import Source
from gridloop.opendss.syntax import Field

_ROOT3 = 3**0.5
_FITS = 0.11  # a base this near the no-load voltage is the author's choice
_RATED = 0.07  # a no-load voltage this near a winding's rating is that rating
_DEAD_KV = 0.01


def settle_bases(dss: Any, source: Source, stated: bool) -> None:
    """Give a base, in kV to ground, to each bus that has none or one that cannot be right."""
    given = dss.Bus.kVBase() * stated
    with _neutral_taps(dss):
        dss.Command("calcvoltagebases")  # solves with no load
        nominal, typical = _no_load_kv(dss)
    nearest_listed = dss.Bus.kVBase()
    base = np.where(given > 0, given, nearest_listed)
    fits = (abs(nominal / base - 1) < _FITS) | (abs(typical / base - 1) < _FITS)
    doubtful = np.flatnonzero((nominal > _DEAD_KV) & ~(fits & stated))
    names = dss.BusNames()
    ratings = _ratings(dss, stated) if len(doubtful) else np.empty(0)
    for bus in doubtful:
        rating = ratings[np.argmin(abs(nominal[bus] / ratings - 1))]
        if abs(nominal[bus] / rating - 1) < _RATED:
            if stated:
                source.note(
                    f"base {base[bus]:.3g} {rating:.3g}",
                    f'bus "{names[bus]}" would read {nominal[bus] / base[bus]:.2f} pu with no '
                    f"load; changed its voltage base to {rating:.4g} kV to ground "
                    f"(add {rating * _ROOT3:.4g} to voltagebases)",
                )
            base[bus] = rating
        elif len(dss.Bus[int(bus)].Loads()):
            raise InputError(
                f'bus "{names[bus]}" is at {nominal[bus]:.4g} kV to ground with no load, which '
                "fits no voltage base or winding; correct the kv of the transformer that feeds "
                f'it, or list {nominal[bus] * _ROOT3:.4g} in "set voltagebases"'
            )
    if not stated:
        source.note("bases", 'no "set voltagebases"; took the bases from the transformer ratings')
    elif not given.all():
        source.note("bases", 'some buses come after any "calcvoltagebases"; ran it for them')
    for bus in np.flatnonzero(base != nearest_listed):
        dss.Command(f"setkvbase {Field('bus', names[bus])} kvln={base[bus]:.17g}")


@contextmanager
def _neutral_taps(dss: Any) -> Iterator[None]:
    moved = [
        (kind[index], taps)
        for kind in (dss.Transformer, dss.AutoTrans)
        for index, taps in enumerate(kind.Taps)
        if set(taps.tolist()) != {1.0}
    ]
    for unit, taps in moved:
        unit.Taps = np.ones(len(taps))
    yield
    for unit, taps in moved:
        unit.Taps = taps


def _no_load_kv(dss: Any) -> tuple[Floats, Floats]:
    """For each bus, the base that suits its phases, and their middle voltage to ground.

    The first comes from the voltage between phases, which holds without a ground reference too,
    except for a single phase and for the two opposite legs of a split-phase service.
    """
    counts = dss.Bus.NumNodes()
    bus = np.repeat(np.arange(len(counts)), counts)
    node = np.array([int(name.rpartition(".")[2]) for name in dss.NodeNames()])
    phase = node <= 3
    V = np.zeros((len(counts), 3), dtype=complex)
    volts = np.nan_to_num(np.asarray(dss.BusVolts()).view(complex), posinf=0, neginf=0)
    V[bus[phase], node[phase] - 1] = volts[phase] / 1e3 / (dss.Vsource[0].pu or 1)
    V = np.take_along_axis(V, np.argsort(-abs(V), axis=1), axis=1)
    highest, middle, lowest = abs(V).T
    between = abs(V - np.roll(V, 1, axis=1)).max(axis=1)
    pair = abs(V[:, 0] - V[:, 1])
    alone = (middle < 0.3 * highest) | (between < 0.3 * highest) | (pair < 0.3 * highest)
    three = lowest > 0.3 * highest
    split_phase = ~three & (abs(V[:, 0] + V[:, 1]) < 0.1 * highest)
    nominal = np.where(alone | split_phase, highest, np.where(three, between, pair) / _ROOT3)
    typical: Any = np.where(alone, highest, middle)
    return nominal, typical


def _ratings(dss: Any, stated: bool) -> Floats:
    """Every voltage to ground that a source, a winding or the model's list could stand for."""
    kv = [vsource.BasekV for vsource in dss.Vsource]
    kv += [
        rating for kind in (dss.Transformer, dss.AutoTrans) for kvs in kind.kVs for rating in kvs
    ]
    rated = np.unique([*kv, *(dss.Settings.VoltageBases if stated else [])])
    rated = rated[rated > 0]
    return np.concatenate([rated / _ROOT3, rated])

"""A proposal in words: as a commented scenario file, and as a few lines for the terminal."""

import textwrap
from collections import Counter

from gridloop.scenario.settings.base import Settings
from gridloop.scenario.writing import toml_table, toml_value
from gridloop.studies.starter.proposal import USUAL_LIMITS_PU, Proposal


def scenario_toml(proposal: Proposal, model: str) -> str:
    """Names from the model appear only as quoted values, never in a comment."""
    low, high = proposal.limits_pu
    blocks = [
        _comment("A first scenario, proposed by `gridloop init`. Edit it freely.") + "seed = 1",
        "[time]\nstep_s = 1\nduration_s = 1800",
        f"[feeder]\nmodel = {toml_value(model)}\n"
        + _comment(_load_note(proposal))
        + f"load_scale = {toml_value(proposal.load_scale)}\n"
        'controls = "frozen"  # taps and capacitors settle once, with no generation',
        '[loads]\nsource = "synthetic"  # each load wanders around its power in the model',
        _comment(f"{_resource_note(proposal)} {_output_note(proposal)}")
        + "\n\n".join(_table(f"der.{key}", der) for key, der in proposal.ders.items()),
        _comment(
            "Proposed sensors: the current at the head, and voltages far apart. Replace them with "
            "those you have. sigma is the noise, as a share of the reading."
        )
        + "\n\n".join(_table(f"sensor.{key}", one) for key, one in proposal.sensors.items()),
        "[uplink]\nloss = 0.1  # one packet in ten never arrives",
        '[estimator]\nkind = "kalman"',
        '[controller]\nkind = "qp"  # "none" shows the feeder without control\n'
        + _comment(_limit_note(proposal))
        + f"v_min_pu = {toml_value(low)}\nv_max_pu = {toml_value(high)}",
    ]
    return "\n\n".join(blocks) + "\n"


def describe_proposal(proposal: Proposal) -> str:
    network, (low, high) = proposal.network, proposal.limits_pu
    head, *meters = proposal.sensors.values()
    rows = {
        "Feeder": f"{_count(len(network.buses), 'bus', 'buses')} and "
        f"{_count(len(network.loads.names), 'load', 'loads')}, drawing "
        f"{network.loads.nominal_kva.real.sum():,.0f} kW at load_scale {proposal.load_scale:g}. "
        + _load_note(proposal),
        "Resources": f"{_resource_note(proposal)} {_output_note(proposal)}",
        "Sensors": f"Current in {head.element}; voltage at "
        f"{', '.join(str(meter.bus) for meter in meters)}.",
        "Limits": f"{low:g} to {high:g} pu. {_limit_note(proposal)}",
    }
    return "\n".join(
        textwrap.fill(
            _printable(text), 96, initial_indent=f"{title:11}", subsequent_indent=" " * 11
        )
        for title, text in rows.items()
    )


def _load_note(proposal: Proposal) -> str:
    if proposal.load_scale == 1:
        return ""
    return "Lighter than the model's load, whose swings alone take the voltage far outside limits."


def _resource_note(proposal: Proposal) -> str:
    ders = proposal.ders.values()
    total = f"{sum(der.kw for der in ders):,.0f} kW in all"
    if proposal.is_sample:
        return (
            f"SAMPLE solar, not in your model: {_count(len(ders), 'site', 'sites')}, {total}. "
            "Replace it with the resources you want to study."
        )
    kinds = ", ".join(f"{n} {kind}" for kind, n in Counter(der.kind for der in ders).items())
    return f"The model's own, each taking over its element: {kinds}; {total}."


def _output_note(proposal: Proposal) -> str:
    if proposal.highest_pu is None:
        return "At full output the power flow finds no solution, so a run may fail."
    note = f"At full output and steady load the highest voltage is {proposal.highest_pu:.3f} pu"
    if proposal.highest_pu > proposal.limits_pu[1]:
        return f"{note}."
    return f"{note}, within the limit: the controller may have little to do."


def _limit_note(proposal: Proposal) -> str:
    if proposal.limits_pu == USUAL_LIMITS_PU:
        return ""
    return (
        "Wider than the usual {:g} to {:g}: with no generation, the loads alone can move this "
        "feeder between {:.3f} and {:.3f} pu."
    ).format(*USUAL_LIMITS_PU, *proposal.swing_pu)


def _table(title: str, settings: Settings) -> str:
    return toml_table(title, settings.model_dump(exclude_defaults=True))


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(text, 94))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"

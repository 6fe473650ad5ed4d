"""A feeder run's verdict, in words for a reader who has not seen the scenario."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridloop.results.metrics import warm_up_steps
from gridloop.results.report.parts import Answer, Table, number, percent, span
from gridloop.results.run import Run
from gridloop.results.text import method_name
from gridloop.results.verdict import PLACES
from gridloop.scenario.settings.controller import FLOW_LIMITS

Summary = Mapping[str, Any]

_CONTROLLER_NAMES = {
    "none": "no control",
    "volt_var": "local volt-var curves",
    "external": "another tool's control",
    "oracle": "ideal control that sees the true feeder",
}
LIMIT_NAMES = {
    "v_max_pu": "upper voltage limit",
    "v_min_pu": "lower voltage limit",
    "loading_max": "loading limit",
    "import_max_kw": "import limit",
    "export_max_kw": "export limit",
}


def verdict(run: Run, no_control: Run | str) -> str:
    figures, limits = run.summary, run.scenario["controller"]
    kind = method_name(run.scenario, "controller")
    control = _CONTROLLER_NAMES.get(kind, f"feedback control ({kind})")
    broken, key = figures["broken_limits"], None
    only_voltage = all(limits[key] is None for key in FLOW_LIMITS)
    which = "the voltage limits" if only_voltage else "all the limits"
    sentences = [f"With {control}, {which} were held"]
    if broken:
        key = max(broken, key=broken.get)
        sentences = [
            f"With {control}, the {LIMIT_NAMES[key]} was broken {_time(broken[key])}, "
            f"by at most {_excess(key, figures, limits)}"
        ]
    if (share := _curtailed(figures)) is not None:
        sentences[0] += (
            f", and {percent(share) if share else 'none'} of solar and wind was curtailed"
        )
    if others := [LIMIT_NAMES[other] for other in broken if other != key]:
        sentences.append(f"The {' and '.join(others)} {'were' if others[1:] else 'was'} broken too")
    if figures["outage_step_fraction"]:
        sentences.append(
            f"Part of the feeder had no supply {_time(figures['outage_step_fraction'])}"
        )
    if isinstance(no_control, Run):
        if without := no_control.summary["broken_limits"]:
            worst = max(without, key=without.get)
            limit = "that limit" if worst == key and not others else f"the {LIMIT_NAMES[worst]}"
            sentences.append(f"With no control, {limit} is broken {_time(without[worst])}")
        else:
            sentences.append(f"With no control, {which} are held")
    return " ".join(f"{sentence}." for sentence in sentences)


def answers(run: Run, no_control: Run | str) -> list[Answer]:
    return [_held(run), _cost(run.summary), _compared(run, no_control), _accuracy(run.summary)]


def comparison(run: Run, no_control: Run | str) -> Table:
    """Every figure of the verdict, beside that with no control if there is one."""
    runs = {"This run": run} | ({"No control": no_control} if isinstance(no_control, Run) else {})
    limits = run.scenario["controller"]
    columns = {name: _figures(own.summary, limits) for name, own in runs.items()}
    frame = pd.DataFrame(columns).dropna(how="all").rename_axis("Figure").reset_index()
    frame = frame[~frame["Figure"].str.endswith("operations") | frame[list(runs)].any(axis=1)]
    note = "Both runs have the same loads, weather and events." if len(runs) > 1 else ""
    return Table("Key figures", frame, note)


def _time(share: float) -> str:
    return "all the time" if share == 1 else f"{percent(share)} of the time"


def _excess(key: str, figures: Summary, limits: Mapping[str, Any]) -> str:
    peak = figures[key.replace("v_", "voltage_")]
    by = abs(peak - limits[key])
    if key == "loading_max":
        return f"{percent(by)} of the rating"
    return f"{number(by, 2)} pu" if key.startswith("v_") else f"{number(by, 3)} kW"


def _held(run: Run) -> Answer:
    figures, limits = run.summary, run.scenario["controller"]
    words = (
        f"Voltage ran from {figures['voltage_min_pu']:.4f} to {figures['voltage_max_pu']:.4f} pu, "
        f"against limits of {limits['v_min_pu']:g} and {limits['v_max_pu']:g}."
    )
    judged_s = (figures["steps"] - warm_up_steps(figures["steps"])) * run.scenario["time"]["step_s"]
    broken = figures["broken_limits"]
    for key, share in broken.items():
        words += (
            f" The {LIMIT_NAMES[key]} was broken for {span(share * judged_s)} of {span(judged_s)}"
        )
        node = "node " * key.startswith("v_")
        words += f", most at {node}{figures[PLACES[key]]}." if key in PLACES else "."
    if limits["loading_max"] is None and figures["loading_max"] > 1:
        words += (
            f" Loading was given no limit, and {figures['loading_max_element']} reached "
            f"{figures['loading_max']:.0%} of its rating."
        )
    for key, unmet in figures.get("unmet_limits", {}).items():
        words += (
            f" The controller found the {LIMIT_NAMES.get(key, key)} out of its reach "
            f"{_time(unmet['step_fraction'])}."
        )
    figure = f"No: broken {_time(max(broken.values()))}" if broken else "Yes"
    if len(broken) > 1:
        figure = f"No: {len(broken)} limits were broken"
    return Answer("Were the limits held?", figure, words)


def _curtailed(figures: Summary) -> float | None:
    """As a share, without the power flow's rounding."""
    available = figures["energy_available_kwh"]
    return max(round(figures["energy_curtailed_kwh"] / available, 7), 0) if available else None


def _cost(figures: Summary) -> Answer:
    question, available = "What did it cost?", figures["energy_available_kwh"]
    reactive = f"Inverters gave or took {_energy(figures['energy_reactive_kvarh'], 'varh')}."
    if (share := _curtailed(figures)) is None:
        return Answer(question, "No solar or wind to curtail", reactive)
    words = f"That is {percent(share)} of the {_energy(available)} that solar and wind could give."
    return Answer(question, f"{_energy(share * available)} curtailed", f"{words} {reactive}")


def _compared(run: Run, no_control: Run | str) -> Answer:
    question = "And with no control?"
    if isinstance(no_control, str):
        return Answer(question, "Not compared", no_control)
    own, other = run.summary, no_control.summary
    more = {k: own[k] - other[k] for k in ("energy_curtailed_kwh", "energy_losses_kwh")}
    curtailed, lost = (f"{_energy(abs(x))} {'less' if x < 0 else 'more'}" for x in more.values())
    words = (
        f"Voltage runs from {other['voltage_min_pu']:.4f} to {other['voltage_max_pu']:.4f} pu. "
        f"Against that, this run curtailed {curtailed}, and lost {lost} in lines and transformers."
    )
    broken = other["broken_limits"]
    figure = f"A limit is broken {_time(max(broken.values()))}" if broken else "The limits hold"
    return Answer(question, figure, words)


def _accuracy(figures: Summary) -> Answer:
    words = (
        f"That is the root mean square over all nodes. The truth lay inside the estimate's 95% "
        f"band {_time(figures['coverage_95'])}. {delivery(figures)}"
    )
    return Answer(
        "How good was the estimate?", f"{number(figures['voltage_rmse_pu'], 2)} pu error", words
    )


def delivery(figures: Summary) -> str:
    sent, delivered = figures["packets_sent"], figures["packets_delivered"]
    if sent is None:
        return "Another tool carried the reports."
    if not sent:
        return "No reports were sent."
    return f"Of {sent:,} reports sent, {percent(delivered / sent)} arrived."


def _energy(kilo: float, unit: str = "Wh") -> str:
    kilo = round(kilo, 3)
    return f"{number(kilo / 1e3, 4)} M{unit}" if kilo >= 1e4 else f"{number(kilo, 4)} k{unit}"


def _figures(figures: Summary, limits: Mapping[str, Any]) -> dict[str, float | None]:
    rows = {
        "Highest voltage (pu)": figures["voltage_max_pu"],
        "Lowest voltage (pu)": figures["voltage_min_pu"],
    }
    for key, name in LIMIT_NAMES.items():
        if limits.get(key) is not None:
            share = figures["broken_limits"].get(key, 0)
            rows[f"Time beyond the {name} of {limits[key]:g} (%)"] = float(f"{100 * share:.3g}")
    rows |= {
        "Solar and wind curtailed (kWh)": round(figures["energy_curtailed_kwh"], 3),
        "Reactive energy from inverters (kvarh)": round(figures["energy_reactive_kvarh"], 3),
        "Lost in lines and transformers (kWh)": figures["energy_losses_kwh"],
        "Highest loading of a line or transformer (%)": 100 * figures["loading_max"] or None,
        "Most imported at the substation (kW)": max(figures["import_max_kw"], 0),
        "Most exported at the substation (kW)": max(figures["export_max_kw"], 0),
    }
    return rows | {
        f"{k.title()} operations": figures[f"{k}_operations"] for k in ("tap", "capacitor")
    }

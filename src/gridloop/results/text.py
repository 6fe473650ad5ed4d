"""A run's summary, for a person."""

from pathlib import Path
from typing import Any

from gridloop.results.run import Run
from gridloop.results.states import state_rows

_HEARD = "_last_heard_s"


def describe(run: Run) -> str:
    figures = run.summary
    sent, delivered = figures["packets_sent"], figures["packets_delivered"]
    wall_s = figures["loop_wall_s"]
    own_rows = state_rows if "state_rmse" in figures else _feeder_rows
    rows = own_rows(figures, run.scenario) | {
        "Uplink": sent is not None and f"{delivered:,} of {sent:,} packets delivered",
        "Heard": "; ".join(
            f"{key.removesuffix(_HEARD)} until {time_s:g} s"
            for key, time_s in figures.items()
            if key.endswith(_HEARD)
        ),
        "Time": f"{figures['steps']:,} steps" + (f" in {wall_s:.1f} s" if wall_s else ""),
        "Results": str(run.path),
    }
    return "\n".join(f"{label:<10}{text}" for label, text in rows.items() if text)


def _feeder_rows(figures: dict[str, Any], scenario: dict[str, Any]) -> dict[str, Any]:
    limits = scenario["controller"]
    if "feeder" in (external := scenario.get("external", ())):
        return {}
    estimator, controller = (
        "external" if role in external else Path(scenario[role]["kind"]).name
        for role in ("estimator", "controller")
    )
    broken = figures["violation_step_fraction"]
    available, curtailed = figures["energy_available_kwh"], figures["energy_curtailed_kwh"]
    outage = figures["outage_step_fraction"]
    moves = {kind: figures[f"{kind}_operations"] for kind in ("tap", "capacitor", "switch")}
    return {
        "Voltage": f"{figures['voltage_min_pu']:.4f} to {figures['voltage_max_pu']:.4f} pu; "
        f"limits {limits['v_min_pu']:g} to {limits['v_max_pu']:g} "
        + (f"broken in {broken:.2%} of steps" if broken else "held"),
        "Loading": _loading(figures, limits),
        "Supply": _supply(figures, limits),
        "Estimate": f"{estimator}: RMSE {figures['voltage_rmse_pu']:.5f} pu; "
        f"{figures['coverage_95']:.1%} of true values inside its 95% band",
        "Flagged": ", ".join(figures.get("flagged_sensors", ())),
        "Control": f"{controller}: {curtailed:,.1f} of {available:,.1f} kWh curtailed"
        + (f" ({curtailed / available:.1%})" if available else ""),
        "Unmet": "; ".join(
            f"{key} at {unmet['at']} was out of reach in {unmet['step_fraction']:.2%} of steps"
            for key, unmet in figures.get("unmet_limits", {}).items()
        ),
        "Outage": outage and f"some nodes had no supply in {outage:.2%} of steps",
        "Devices": ", ".join(
            f"{count:,} {kind} operations" for kind, count in moves.items() if count
        ),
    }


def _loading(figures: dict[str, Any], limits: dict[str, Any]) -> str:
    if not figures.get("loading_max_element"):
        return ""
    peak = f"up to {figures['loading_max']:.0%} of rating, in {figures['loading_max_element']}"
    return peak + _outcome("loading_max", figures, limits)


def _supply(figures: dict[str, Any], limits: dict[str, Any]) -> str:
    if "import_max_kw" not in figures:
        return ""
    exported, imported = figures["export_max_kw"], figures["import_max_kw"]
    if exported <= 0:
        text = f"{abs(exported):,.0f} to {imported:,.0f} kW imported"
    elif imported <= 0:
        text = f"{abs(imported):,.0f} to {exported:,.0f} kW exported"
    else:
        text = f"from {exported:,.0f} kW exported to {imported:,.0f} kW imported"
    if "import_target_rmse_kw" in figures:
        text += f"; {figures['import_target_rmse_kw']:,.1f} kW RMS from the target"
    return text + "".join(_outcome(k, figures, limits) for k in ("import_max_kw", "export_max_kw"))


def _outcome(key: str, figures: dict[str, Any], limits: dict[str, Any]) -> str:
    if limits[key] is None:
        return ""
    broken = figures["broken_limits"].get(key)
    return f"; {key} = {limits[key]:g} " + (
        f"broken in {broken:.2%} of steps" if broken else "held"
    )

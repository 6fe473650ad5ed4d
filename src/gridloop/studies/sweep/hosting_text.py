"""Hosting capacities, for a person."""

from gridloop.results.study_text import aligned
from gridloop.studies.sweep.hosting import Capacity, Question


def describe_capacities(question: Question, capacities: list[Capacity]) -> str:
    what = "The scenario's solar and wind, scaled together"
    if question.bus is not None:
        what = f"New solar at bus {question.bus}, beside the scenario's own sites"
    lines = [
        f"{what}.",
        f"Each limit may be broken in {100 * question.violations:g}% of steps, and "
        f"{100 * question.curtailment:g}% of the energy may be curtailed.",
        "",
        aligned(
            [
                ["Control", "Capacity, kW", "Curtailed", "Peak loading", "Binding limit"],
                *map(_row, capacities),
            ]
        ),
    ]
    if question.bus is not None and not all(capacity.kw for capacity in capacities):
        lines += ["", "To leave out the scenario's own sites, add --set 'der={}'."]
    if any(capacity.figures.get("loading_max", 0) > 1.05 for capacity in capacities):
        lines += ["", "To keep within the model's ratings, add --set controller.loading_max=1."]
    return "\n".join(lines)


def _row(capacity: Capacity) -> list[str]:
    if not capacity.kw:
        return [capacity.controller, "0", "", "", f"{capacity.binding}, from the start"]
    figures = capacity.figures
    return [
        capacity.controller,
        f"{capacity.kw:,.10g}",
        f"{figures['curtailed_share']:.1%}",
        f"{figures['loading_max']:.0%}" if figures["loading_max"] else "",
        capacity.binding or "none found",
    ]

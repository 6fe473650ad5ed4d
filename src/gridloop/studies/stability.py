"""How far a first-order controller's step is from making its loop unstable."""

from gridloop.control.controller import build_controller
from gridloop.control.gradient import Gradient
from gridloop.control.primal_dual import PrimalDual
from gridloop.cosim.case import Case


def describe_stability(case: Case) -> list[str]:
    controller, settings = build_controller(case.model, case.scenario), case.scenario.controller
    if isinstance(controller, Gradient):
        norm, bound = controller.certificate()
        verdict = "within" if controller.step_size < bound else "beyond"
        return [
            _margin(controller.step_size, controller.largest_stable_step),
            f"Theorem 1 certifies steps under {bound:.3g} with no delay (norm of B_c {norm:.3g} "
            f"on {settings.base_kva:g} kVA); this one is {verdict} that sufficient bound",
        ]
    if isinstance(controller, PrimalDual):
        if settings.step_size:
            return [_margin(settings.step_size, controller.largest_stable_step)]
        return ["each price's step is at most half of what keeps the linear loop stable"]
    return []


def _margin(step: float, largest: float) -> str:
    outlook = f"a margin of {largest / step:.3g} times"
    if step >= largest:
        outlook = "so it may oscillate; lower controller.step_size"
    return f"step {step:.3g}; the linear loop is stable under {largest:.3g}, {outlook}"

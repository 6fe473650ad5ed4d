"""The oracle beside plain OpenDSS, and beside SciPy's SLSQP working on plain OpenDSS."""

import numpy as np
import pandas as pd
import pytest
from helpers import plain_opendss
from scipy.optimize import minimize

MASTER = """
new circuit.small bus1=s basekv=4.16 pu=1.03 r1=0.02 x1=0.1 r0=0.02 x0=0.1
new linecode.c nphases=3 r1=0.35 x1=0.5 r0=0.8 x0=1.4 c1=0 c0=0 units=km
new line.sa bus1=s bus2=a linecode=c length=1.5 units=km normamps=300
new line.ab bus1=a bus2=b linecode=c length=1.5 units=km normamps=100
new load.a bus1=a.1 phases=1 kv=2.4 kw=150 kvar=50 vminpu=0.5 vmaxpu=1.5
new load.b bus1=b.2 phases=1 kv=2.4 kw=60 kvar=20 vminpu=0.5 vmaxpu=1.5
new loadshape.one npts=2 interval=1 mult=[1 1]
batchedit load..* daily=one
set voltagebases=[4.16]
calcvoltagebases
"""
SCENARIO = """
time = {duration_s = 2}
feeder = {model = "small.dss"}
loads = {source = "model"}
der.a = {kind = "generator", bus = "a", kw = 900, kvar = 300}
der.b = {kind = "generator", bus = "b", kw = 900, kvar = 300}
controller = {kind = "oracle", v_min_pu = 0.95, v_max_pu = 1.05}
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.dss").write_text(MASTER)
    (tmp_path / "small.toml").write_text(SCENARIO)
    return tmp_path / "small.toml"


def plain_feeder(master):
    """From six kW and six kvar: the voltages, the two lines' loadings, and the kW exported."""
    dss = plain_opendss(master)
    nodes = [f"{bus}.{phase}" for bus in "ab" for phase in "123"]
    for k, node in enumerate(nodes):
        dss(f"new load.g{k} bus1={node} phases=1 kv=2.4 kw=1 vminpu=0.5 vmaxpu=1.5")
    dss("set tolerance=1e-11 maxiterations=200")

    def solve(u):
        for k in range(6):
            dss(f"edit load.g{k} kw={-u[k]:.12f} kvar={-u[6 + k]:.12f}")
        dss("solve")
        loading = []
        for line, amps in (("sa", 300), ("ab", 100)):
            dss.Circuit.SetActiveElement(f"line.{line}")
            loading += [a / amps for a in dss.CktElement.CurrentsMagAng()[:6:2]]
        return np.array(dss.Circuit.AllBusMagPu()), np.array(loading), dss.Circuit.TotalPower()[0]

    return solve


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"controller.loading_max": 0.7},
        {"controller.export_max_kw": 900},
        {"der.a.kva": 800, "der.b.weight": 3, "controller.kvar_weight": 0.2},
        {"der.b.balanced": True},
        {"controller.fair": True},
    ],
    ids=str,
)
def test_it_finds_the_optimum_that_a_general_optimiser_does(simulate, small, changes):
    run, solve = simulate(changes, small), plain_feeder(small.with_suffix(".dss"))
    ours = np.append(run.der_kw.iloc[-1], run.der_kvar.iloc[-1])
    weight = [1, changes.get("der.b.weight", 1), *[changes.get("controller.kvar_weight", 1)] * 2]
    weight, cheapest = np.repeat(weight, 3), np.repeat([1, 0], 6)

    def cost(x):
        return weight @ (x - cheapest) ** 2 / 2

    def room(x):
        voltage, loading, export_kw = solve(300 * x)
        rooms = [
            10 * (1.05 - voltage),
            10 * (voltage - 0.95),
            changes.get("controller.loading_max", 9) - loading,
            [(changes.get("controller.export_max_kw", 9e3) - export_kw) / 1e3],
            changes.get("der.a.kva", 9e3) / 900 - np.hypot(x[:3], x[6:9]),
        ]
        return np.concatenate(rooms)

    rules = [{"type": "ineq", "fun": room}]
    if "der.b.balanced" in changes:
        rules.append({"type": "eq", "fun": lambda x: np.diff([x[3:6], x[9:]]).ravel()})
    if "controller.fair" in changes:
        rules.append({"type": "eq", "fun": lambda x: np.diff(x[:6])})
    bounds, options = [(0, 1)] * 6 + [(-1 / 3, 1 / 3)] * 6, {"eps": 1e-5, "ftol": 1e-8}
    best = minimize(cost, np.zeros(12), bounds=bounds, constraints=rules, options=options)
    assert best.success
    assert best.fun > 0.01
    assert room(ours / 300).min() > -1e-6
    assert cost(ours / 300) == pytest.approx(best.fun, rel=0.01)
    np.testing.assert_allclose(ours, 300 * best.x, atol=6)

    voltage, loading, export_kw = solve(ours)
    np.testing.assert_allclose(run.voltage_pu.iloc[-1], voltage, atol=2e-6)
    assert run.summary["loading_max"] == pytest.approx(loading.max(), abs=1e-3)
    assert run.summary["loading_max_element"] == ("line.sa", "line.ab")[loading.argmax() // 3]
    assert run.summary["export_max_kw"] == pytest.approx(export_kw, abs=0.5)
    assert run.summary["broken_limits"] == run.summary["unmet_limits"] == {}


def test_it_has_no_lag_and_needs_no_link(simulate):
    deaf = {"uplink.loss": 1, "downlink.loss": 1, "time.duration_s": 40}
    run = simulate(deaf | {"controller.kind": "oracle", "controller.record_gap": True})
    np.testing.assert_allclose(run.voltage_pu.max(axis=1), 1.06 - 1e-5, atol=9e-6)
    assert run.table("gap").distance_kva.max() < 0.1


def test_the_gap_is_to_the_oracles_run_and_changes_nothing(simulate):
    short = {"time.duration_s": 30}
    plain, best = simulate(short), simulate(short | {"controller.kind": "oracle"})
    watched, on_helics = (
        simulate(short | {"controller.record_gap": True}, engine=e) for e in ("direct", "helics")
    )
    np.testing.assert_allclose(watched.voltage_pu, plain.voltage_pu, atol=1e-5)
    apart = pd.concat([best.der_kw - plain.der_kw, best.der_kvar - plain.der_kvar], axis=1)
    gap = watched.table("gap")
    np.testing.assert_allclose(gap.distance_kva, np.linalg.norm(apart, axis=1), atol=0.1)
    assert (gap.cost_kva2 > gap.optimal_cost_kva2).iloc[5:].all()
    pd.testing.assert_frame_equal(gap, on_helics.table("gap"), rtol=0, atol=1e-9)

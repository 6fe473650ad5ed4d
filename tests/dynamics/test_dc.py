import tomllib

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from switched_observer import bundled

import gridloop

SCENARIO = bundled("dc_microgrid")
GRID = tomllib.loads(SCENARIO.read_text())
STEP = {"kind": "load_step", "at_s": 0.01, "load": "chargers", "scale": 2.0}


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    changes = {"time.duration_s": 0.3, "disturbance.sigma": 0, "event": {"step": STEP}}
    return gridloop.simulate(SCENARIO, tmp_path_factory.mktemp("dc"), overrides=changes).state


def siemens(name, chargers):
    return 1e3 * GRID["load"][name]["kw"] / 380**2 * (chargers if name == "chargers" else 1)


@pytest.mark.parametrize(("row", "chargers"), [(0, 1), (-1, 2)])
def test_the_steady_state_is_the_nodal_solution(truth, row, chargers):
    at = {bus: number for number, bus in enumerate(GRID["bus"])}
    G, injected = np.zeros((len(at),) * 2), np.zeros(len(at))
    for line in GRID["line"].values():
        ends = [at[line["from_bus"]], at[line["to_bus"]]]
        G[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / line["resistance_ohm"]
    for name, load in GRID["load"].items():
        G[at[load["bus"]], at[load["bus"]]] += siemens(name, chargers)
    for source in GRID["source"].values():
        G[at[source["bus"]], at[source["bus"]]] += 1 / source["droop_ohm"]
        injected[at[source["bus"]]] += source["voltage_v"] / source["droop_ohm"]
    volts, state = np.linalg.solve(G, injected), truth.iloc[row]
    assert state[[f"bus.{bus}.voltage_v" for bus in at]].to_numpy() == approx(volts, abs=1e-6)
    assert state["line.l1.current_a"] == approx((volts[0] - volts[1]) / 0.09, abs=1e-5)
    assert state["source.grid.current_a"] == approx((395 - volts[0]) / 0.25, abs=1e-5)


def test_the_transient_after_a_load_step_is_an_ode_solvers(truth):
    def rate(_, x):
        now, rates = dict(zip(truth.columns, x, strict=True)), {}
        volts = {bus: now[f"bus.{bus}.voltage_v"] for bus in GRID["bus"]}
        amps_in = dict.fromkeys(volts, 0.0)
        for name, line in GRID["line"].items():
            amps = now[key := f"line.{name}.current_a"]
            drop = volts[line["from_bus"]] - volts[line["to_bus"]] - line["resistance_ohm"] * amps
            rates[key] = drop / line["inductance_h"]
            amps_in[line["from_bus"]] -= amps
            amps_in[line["to_bus"]] += amps
        for name, source in GRID["source"].items():
            amps = now[key := f"source.{name}.current_a"]
            wanted = (source["voltage_v"] - volts[source["bus"]]) / source["droop_ohm"]
            rates[key] = (wanted - amps) / 0.005
            amps_in[source["bus"]] += amps
        for name, load in GRID["load"].items():
            amps_in[load["bus"]] -= siemens(name, chargers=2) * volts[load["bus"]]
        for name, bus in GRID["bus"].items():
            rates[f"bus.{name}.voltage_v"] = amps_in[name] / bus["capacitance_f"]
        return [rates[column] for column in truth.columns]

    after = truth.loc[0.01:0.06]
    times_s = after.index.to_numpy()
    solved = solve_ivp(rate, times_s[[0, -1]], truth.iloc[0], t_eval=times_s, rtol=1e-10, atol=1e-9)
    assert np.ptp(after["bus.chargers.voltage_v"]) > 5
    assert after.to_numpy() == approx(solved.y.T, abs=1e-5)


def test_the_filter_tracks_the_bundled_microgrid_through_its_load_steps(simulate):
    periodic = {"sampling": {}, "estimator": {}, "uplink": {"loss": 0.1}}
    summary = simulate(periodic, SCENARIO).summary
    assert summary["state_rmse"] < summary["state_rmse_unobserved"] / 5
    assert summary["voltage_rmse_v"] < 0.2  # a sensor's own noise
    assert summary["coverage_95"] > 0.9


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"line.l1.to_bus": "ofice"}, 'line.l1.to_bus: no bus "ofice".*"office"'),
        ({"line.l1.to_bus": "rectifier"}, "both ends"),
        ({"bus.shed.capacitance_f": 0.001}, "bus.shed: no line joins it to a source"),
        ({"source": {}}, "source: there is none"),
        ({"sensor.i_l1.bus": "office"}, "give line or source, and no other"),
        ({"event.car_arrives.load": "car"}, 'no load "car"'),
        ({"line.l1.inductance_h": 0}, "line.l1.inductance_h"),
    ],
)
def test_bad_input_is_named(overrides, words):
    with pytest.raises(gridloop.InputError, match=words):
        gridloop.design(SCENARIO, overrides)

from itertools import islice

import numpy as np
import pytest
from helpers import reference_case

import gridloop


def first(steps, iterator):
    return np.array(list(islice(iterator, steps)))


def changes(series, lag):
    return np.std(series[lag:] - series[:-lag])


def test_synthetic_loads_are_as_restless_as_measured_houses(measured):
    synthetic = first(1800, reference_case().load_factors)
    houses = first(1800, reference_case(measured).load_factors)
    assert synthetic.mean() == pytest.approx(1, abs=0.1)
    assert houses.mean() == pytest.approx(1, abs=0.1)
    assert synthetic.std() == pytest.approx(houses.std(), rel=0.25)
    for lag in (1, 10, 60, 300):
        assert changes(synthetic, lag) == pytest.approx(changes(houses, lag), rel=0.25)


@pytest.mark.parametrize("site", [0, 2], ids=["solar", "wind"])
def test_synthetic_weather_is_as_restless_as_the_recorded_shapes(measured, site):
    long_run = reference_case({"time.duration_s": 30_000})
    synthetic = first(30_000, long_run.available_shares)[:, site]
    recorded = first(1800, reference_case(measured).available_shares)[:, site]
    assert synthetic.mean() == pytest.approx(recorded.mean(), rel=0.15)
    for lag in (1, 10, 60, 300):
        assert changes(synthetic, lag) == pytest.approx(changes(recorded, lag), rel=0.3)


def test_a_profile_is_scaled_to_its_peak_and_averaged_over_each_step(tmp_path, simulate):
    (tmp_path / "sun.csv").write_text("1\n3\n8\n4\n")
    run = simulate(
        {
            "time": {"step_s": 2, "duration_s": 4},
            "der.pv49.profile": tmp_path / "sun.csv",
            "der.pv49.profile_step_s": 1,
        }
    )
    assert run.der_available_kw["pv49.1"].tolist() == pytest.approx([350 * 2 / 8, 350 * 6 / 8])


def test_a_short_profile_is_refused(tmp_path):
    (tmp_path / "sun.csv").write_text("1\n3\n8\n4\n")
    with pytest.raises(gridloop.InputError, match=r"der\.pv49\.profile: .* covers 4 s"):
        reference_case({"der.pv49.profile": tmp_path / "sun.csv", "der.pv49.profile_step_s": 1})

import scenario_reference


def test_the_scenario_reference_is_up_to_date():
    written = scenario_reference.PAGE.read_text(encoding="utf-8")
    assert written == scenario_reference.page(), "run python analysis/scenario_reference.py"

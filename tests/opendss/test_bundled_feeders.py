import pandas as pd
import pytest
from common import ROOT
from helpers import plain_opendss, plain_voltages_pu


def test_ieee123_matches_the_published_solution(data):
    dss = plain_opendss(ROOT / "feeders/ieee123/master.dss")
    dss("set controlmode=off")
    dss.Solution.Solve()
    ours = plain_voltages_pu(dss)
    renamed = {"RG1": "150r", "RG2": "9r", "RG3": "25r", "RG4": "160r"}
    table = pd.read_csv(data / "published/ieee123/voltages.csv")
    table = table[~table.node.isin(["610", "XF1"])]  # behind the delta winding
    assert len(table) > 260
    for row in table.itertuples():
        node = f"{renamed.get(row.node, row.node)}.{'ABC'.index(row.phase) + 1}"
        assert ours[node] == pytest.approx(row.v_pu, abs=0.002), node
    assert -dss.Circuit.TotalPower()[0] == pytest.approx(3620.498, rel=0.002)

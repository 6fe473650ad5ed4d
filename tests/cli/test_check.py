from common import REFERENCE
from helpers import reference_case, shell


def test_check_lists_every_problem_at_once(tmp_path):
    changes = ["uplink.loss=5", "sensor.v79.bus=7900", "der.pv49.profile=absent.csv"]
    done = shell("gridloop", "check", REFERENCE, *(f"--set={c}" for c in changes), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("3 problems in ")


def test_check_gives_the_accuracy_at_every_node_and_writes_nothing(tmp_path):
    done = shell("gridloop", "check", REFERENCE, "--nodes", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    sections, table = done.stdout.split("\n\n")
    assert "expect an RMSE of" in sections
    rows = [row.split() for row in table.splitlines()[1:]]
    assert [row[0] for row in rows] == reference_case().model.network.judged_names
    assert not list(tmp_path.iterdir())

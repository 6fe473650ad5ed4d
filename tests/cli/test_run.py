from common import REFERENCE
from helpers import cli, shell

import gridloop


def test_run_prints_the_summary_and_where_the_results_are(tmp_path):
    changes = ["--set", "time.duration_s=5", "--set", "estimator.kind=wls"]
    done = shell("gridloop", "run", REFERENCE, "--out", "out", *changes, cwd=tmp_path)
    run = gridloop.load(tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert f"wls: RMSE {run.summary['voltage_rmse_pu']:.5f} pu" in done.stdout
    assert str(run.path) in done.stdout


def test_bad_input_exits_2_with_no_traceback_and_no_folder(tmp_path):
    changes = ["--set", "uplink.los=0.1", "--set", "der.pv49.bus=490"]
    done = cli("run", REFERENCE, *changes, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("2 problems in ")
    assert not list(tmp_path.iterdir())


def test_init_copies_a_bundled_feeder_unchanged_and_replaces_nothing(tmp_path):
    assert cli("init", "ieee123", "--out", "demo", cwd=tmp_path).returncode == 0
    copy = tmp_path / "demo/scenario.toml"
    assert copy.read_bytes() == REFERENCE.read_bytes()
    copy.write_text("edited")
    assert cli("init", "ieee123", "--out", "demo", cwd=tmp_path).returncode == 2
    assert copy.read_text() == "edited"

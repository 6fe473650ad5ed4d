import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

from common import ROOT
from helpers import BIN, shell, use_free_port

import gridloop


def test_the_wheel_works_away_from_the_repository(tmp_path):
    built = shell("python", "-m", "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
    assert built.returncode == 0, built.stderr
    (wheel,) = tmp_path.glob("*.whl")
    top_level = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {name for name in top_level if not name.endswith(".dist-info")} == {"gridloop"}

    # A new environment that borrows this one's dependencies, but not its gridloop.
    home = tmp_path / "env"
    venv.create(home)
    pip = ["python", "-m", "pip", "--python", home / "bin/python"]
    assert shell(*pip, "install", "--no-deps", wheel, cwd=tmp_path).returncode == 0
    packages = Path(sysconfig.get_path("purelib"))
    (home / packages.relative_to(sys.prefix) / "borrowed.pth").write_text(str(packages))
    (home / "bin/helics").symlink_to(BIN / "helics")

    def user(*command):
        done = shell(*command, cwd=tmp_path, bin_folder=home / "bin")
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert str(home) in user("python", "-c", "import gridloop; print(gridloop.__file__)")
    user("gridloop", "init", "ieee123", "--out", "demo")
    scenario = tmp_path / "demo/scenario.toml"
    scenario.write_text(scenario.read_text().replace("duration_s = 1800", "duration_s = 10"))
    use_free_port(tmp_path / "demo/runner.json")
    user("helics", "run", "--path=demo/runner.json")
    (folder,) = (tmp_path / "demo/results").iterdir()
    run = gridloop.load(folder)
    assert (run.status, run.summary["steps"], len(run.estimate_pu)) == ("complete", 10, 10)
    assert str(folder) in (tmp_path / "demo/broker.log").read_text()

"""The example in which a MuJoCo robot steers by map→odom."""

import re
import sys
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks.rooms import ROOT


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("mujoco"), reason="MuJoCo is not installed")
def test_a_skidding_robot_reaches_its_waypoints_and_by_odometry_alone_does_not(ros, tmp_path):
    script, picture = ROOT / "examples/robot_in_the_loop/run.py", tmp_path / "drive.png"
    example = ros.run(sys.executable, script, "--short", "-o", picture)
    assert example.popen.wait(300) == 0, example.output
    rows = re.findall(r"^ +\d +([\d.]+) +([\d.]+)$", example.output, re.MULTILINE)
    ours, alone = np.array(rows, float).T
    assert len(ours) == 4 and ours.max() <= 10 and alone.max() > 50
    assert float(re.findall(r"([\d.]+) lamps were in shadow", example.output)[0]) > 1
    assert picture.stat().st_size > 10_000

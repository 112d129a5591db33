"""How a node finds the file beside its site."""

import shutil

import numpy as np
import pytest
from buildings import write_surveyed
from geometry_msgs.msg import PoseWithCovarianceStamped
from vlc_localization.msg import RssArray

from vlc_localization import load_site
from vlc_localization.model.channel import Light
from vlc_localization.streams.messages import pose_of


def test_the_nodes_simulate_and_locate_in_the_building_that_lies_beside_the_params_file(
    ros, tmp_path
):
    path = write_surveyed(tmp_path / "site.yaml")
    frames = ros.listen(RssArray, "vlc/rss")
    poses = ros.listen(PoseWithCovarianceStamped, "vlc/pose")
    ros.start("localizer", path, max_delay=5.0)
    ros.start("simulator", str(path), noise=False, waypoints=[2.0, 2.5, 0.0])
    ros.until(lambda: len(poses) > 5 and frames, "poses")
    site = load_site(path)
    expected = Light(site.leds, site.receiver, np.array([2.0, 2.5, 0.2])).rss
    np.testing.assert_allclose(frames[-1].rss, expected, rtol=1e-6)
    assert pose_of(poses[-1])[0][:2] == pytest.approx((2.0, 2.5), abs=0.01)


def test_a_copy_of_the_site_alone_stops_the_node_until_it_is_given_the_path(ros, tmp_path):
    """Nav2's RewrittenYaml and launch's allow_substs make such a copy."""
    (tmp_path / "far").mkdir()
    copy = tmp_path / "far/copy.yaml"
    shutil.copy(write_surveyed(tmp_path / "site.yaml"), copy)
    stopped = ros.start("localizer", copy)
    assert stopped.popen.wait(60) == 2 and "give its whole path as map.companion" in stopped.output
    keys = {"map.companion": next(tmp_path.glob("*.npz")), "map.vaps.a1.position": [1.3, 1.0, 2.7]}
    started = ros.start("localizer", copy, **keys)
    ros.until(lambda: "active" in started.output, "the localizer")
    assert "[localizer]: LED 1 was added, moved" in started.output

import os
import re
import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
import yaml
from ament_index_python import (
    get_package_prefix,
    get_package_share_directory,
    get_packages_with_prefixes,
)
from geometry_msgs.msg import PoseWithCovarianceStamped
from robot import SITE, assert_valid
from tf2_msgs.msg import TFMessage

from benchmarks.rooms import ROOT
from vlc_localization import SimulationSettings, load_site
from vlc_localization.formats.node_settings import (
    LocalizerSettings,
    PlayerSettings,
    SimulatorSettings,
)
from vlc_localization.formats.ros_yaml import read_parameter_file
from vlc_localization.model.options import options_of

SHARE = Path(get_package_share_directory("vlc_localization"))
PARAMETERS = {
    "localizer": {"method", *options_of(LocalizerSettings)},
    "simulator": {*options_of(SimulatorSettings), *options_of(SimulationSettings)},
    "player": set(options_of(PlayerSettings)),
}
OTHERS = {"robot_localization": "robot_localization", "gazebo": "ros_gz_sim"}
NAMES = sorted(path.name.split(".")[0] for path in (ROOT / "launch").iterdir())


def arguments_of(launch):
    return {argument.get("name"): argument.get("default") for argument in launch.findall("arg")}


@pytest.mark.parametrize("name", NAMES)
def test_all_that_a_launch_file_names_exists(name):
    text = (SHARE / "launch" / f"{name}.launch.xml").read_text()
    launch = ET.fromstring(text.replace("$(find-pkg-share vlc_localization)", str(SHARE)))
    assert {"site", "namespace", "method", "use_sim_time"} <= arguments_of(launch).keys()
    assert set(re.findall(r"\$\(var (\w+)\)", text)) <= arguments_of(launch).keys()
    for path in re.findall(r'\$\(find-pkg-share vlc_localization\)/([^"]+)', text):
        assert (SHARE / path).is_file()
    for node in launch.findall("node[@pkg='vlc_localization']"):
        program = Path(
            get_package_prefix("vlc_localization"), "lib/vlc_localization", node.get("exec")
        )
        assert os.access(program, os.X_OK)
        named = {param.get("name") for param in node.findall("param[@name]")}
        assert named - {"use_sim_time"} <= PARAMETERS[node.get("exec")]
    for include in launch.findall("include"):
        if include.get("file").startswith(str(SHARE)):
            theirs = arguments_of(ET.parse(include.get("file")).getroot())
            required = {key for key, default in theirs.items() if default is None}
            assert required <= arguments_of(include).keys() <= theirs.keys()


@pytest.mark.skipif(not shutil.which("ros2"), reason="the ros2 command is missing")
@pytest.mark.parametrize("name", NAMES)
def test_ros2_launch_gives_poses(ros, cli, tmp_path, name):
    if name in OTHERS and OTHERS[name] not in get_packages_with_prefixes():
        pytest.skip(f"{OTHERS[name]} is not installed")
    if name == "gazebo" and not os.environ.get("DISPLAY"):
        pytest.skip("Gazebo needs a display")
    arguments = ["namespace:=robot", "method:=hybrid", f"site:={SITE}"]
    if name == "replay":
        cli("simulate", SITE, "-o", "log.csv")
        arguments.append(f"log:={tmp_path / 'log.csv'}")
    elif name in ("localization", "robot_localization"):
        ros.start("simulator", SITE, "__ns:=/robot", "/tf:=tf")
    poses, transforms = (
        ros.listen(PoseWithCovarianceStamped, "robot/vlc/pose"),
        ros.listen(TFMessage, "robot/tf"),
    )
    launch = ros.run("ros2", "launch", "vlc_localization", f"{name}.launch.xml", *arguments)
    ros.until(lambda: len(poses) > 60, "poses", limit=90)
    assert_valid(poses[-1])
    parents = {each.transforms[0].header.frame_id for each in transforms}
    assert parents == ({"odom"} if name in ("localization", "gazebo") else {"map", "odom"})
    launch.stop()
    assert "method hybrid" in launch.output and "has died" not in launch.output


def test_the_ekf_alone_owns_the_transform_and_counts_odometry_once():
    file = read_parameter_file(SHARE / "config/robot_localization/ekf_map.yaml")
    ekf, launch = file.sections()["/**"], ET.parse(SHARE / "launch/robot_localization.launch.xml")
    assert not file.ros_faults and ekf["world_frame"] == "map" and ekf["publish_tf"]
    assert launch.find("include/arg[@name='publish_tf']").get("value") == "false"
    assert (
        ekf["pose0"] == "vlc/pose" and not ekf["pose0_differential"] and not ekf["pose0_relative"]
    )
    assert not ekf["two_d_mode"], "it spoils a covariance that has xz and yz terms"
    assert np.flatnonzero(ekf["pose0_config"]).tolist() == [0, 1, 2] and not any(
        ekf["odom0_config"][:6]
    )
    assert {len(value) for value in ekf.values() if isinstance(value, list)} == {15}


def test_the_gazebo_world_matches_its_bridge_and_its_site():
    world = ET.parse(SHARE / "config/gazebo/room.sdf")
    bridge = {
        e["ros_topic_name"]: e["gz_topic_name"]
        for e in yaml.safe_load((SHARE / "config/gazebo/bridge.yaml").read_text())
    }
    assert bridge["true_pose"] == world.findtext(".//odom_topic") and bridge[
        "cmd_vel"
    ] == world.findtext(".//topic")
    assert world.findtext(".//dimensions") == "3"
    floor = world.findtext(".//collision[@name='floor']//size").split()
    assert list(map(float, floor[:2])) == load_site("downlights").bounds[1, :2].tolist()


def test_rviz_shows_topics_that_are_published(ros):
    displays = yaml.safe_load((SHARE / "config/rviz/vlc.rviz").read_text())[
        "Visualization Manager"
    ]["Displays"]
    topics = [display["Topic"]["Value"] for display in displays if "Topic" in display]
    ros.start("localizer", SITE)
    ros.start("simulator", SITE)
    assert len(topics) == 4
    ros.until(lambda: all(map(ros.node.count_publishers, topics)), "a publisher of each")

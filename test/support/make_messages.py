"""Generate `tf2_msgs/TFMessage` and `bond/Status` into this environment, since no wheel has them.

The tests of TF and of the lifecycle need them. Run it once, after installing requirements/tf.txt;
it needs CMake and a C++ compiler. Where ROS is really installed it does nothing.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

MESSAGES = {
    "tf2_msgs/TFMessage": ["geometry_msgs/TransformStamped[] transforms"],
    "bond/Status": [
        *("std_msgs/Header header", "string id", "string instance_id", "bool active"),
        *("float32 heartbeat_timeout", "float32 heartbeat_period"),
    ],
}
FILES = {
    "package.xml": """<?xml version="1.0"?>
<package format="3">
  <name>@PACKAGE@</name>
  <version>0.0.0</version>
  <description>One message.</description>
  <maintainer email="maintainers@dun-slam.example">The dun_slam maintainers</maintainer>
  <license>Apache-2.0</license>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
""",
    "CMakeLists.txt": """cmake_minimum_required(VERSION 3.15)
project(@PACKAGE@)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
# The wheels name the Python headers of the machine that built them.
foreach(package builtin_interfaces geometry_msgs std_msgs)
  set_target_properties(${package}::${package}__rosidl_generator_py
    PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${HEADERS}")
endforeach()
rosidl_generate_interfaces(@PACKAGE@ msg/@MESSAGE@.msg DEPENDENCIES geometry_msgs std_msgs)
ament_package()
""",
}


def generate(package, message, fields):
    if importlib.util.find_spec(package):
        return
    prefix = sys.prefix
    environment = os.environ | {"AMENT_PREFIX_PATH": prefix, "CMAKE_PREFIX_PATH": prefix}
    with tempfile.TemporaryDirectory() as folder:
        source, build, install = (Path(folder, name) for name in ("source", "build", "install"))
        for name, text in {**FILES, f"msg/{message}.msg": "\n".join(fields)}.items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(
                text.replace("@PACKAGE@", package).replace("@MESSAGE@", message)
            )
        options = {
            "BUILD_TESTING": "OFF",
            "CMAKE_INSTALL_PREFIX": install,
            "HEADERS": f"{sysconfig.get_path('include')};{np.get_include()}",
            "Python3_EXECUTABLE": sys.executable,
        }
        for arguments in (
            ["-S", source, "-B", build, *(f"-D{name}={value}" for name, value in options.items())],
            ["--build", build, "--parallel", "2", "--target", "install"],
        ):
            done = subprocess.run(["cmake", *arguments], env=environment, capture_output=True)
            if done.returncode:
                sys.exit((done.stdout + done.stderr).decode())
        # The libraries go first, so that the package never imports without them.
        for library in install.glob("lib/*.so"):
            shutil.copy(library, Path(prefix, "lib"))
        built = next(install.rglob(f"{package}/__init__.py")).parent
        shutil.copytree(built, Path(sysconfig.get_path("platlib"), package))


if __name__ == "__main__":
    for name, fields in MESSAGES.items():
        generate(*name.split("/"), fields)

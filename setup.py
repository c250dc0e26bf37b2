"""The package's metadata. It lives here because colcon reads this file."""

from glob import glob

from setuptools import find_packages, setup

NODES = [
    f"{name}_node" for name in ("camera", "odometry", "dun", "ekf_slam", "monoslam", "combined")
]
MESSAGES = ["diagnostic", "geometry", "nav", "sensor", "std", "visualization"]

setup(
    name="dun_slam",
    version="0.1.0",
    description="Real-time localisation and mapping from a camera that looks at the ceiling.",
    license="Apache-2.0",
    packages=find_packages(include=["dun_slam", "dun_slam.*"]),
    package_data={"": ["py.typed", "*.js", "*.json"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/dun_slam"]),
        ("share/dun_slam", ["package.xml"]),
        ("share/dun_slam/config", glob("config/*")),
        ("share/dun_slam/launch", glob("launch/*.launch.py")),
        ("share/dun_slam/rviz", glob("rviz/*.rviz")),
    ],
    python_requires=">=3.10",
    # .ci/oldest tests each lower bound. Those of the libraries that apt brings fit Ubuntu 22.04.
    install_requires=[
        "av>=12",
        "backports.zstd>=1; python_version < '3.14'",
        "lz4>=4",
        "matplotlib>=3.5",
        "numba>=0.59,<0.69",  # dun_slam/jit/cache.py uses its internals.
        "numpy>=1.22",
        "opencv-python-headless>=4.5.4.60",
        "PyYAML>=5.4.1",
        "rich>=13.3.3",
        "rosbags>=0.11.6",
        "scipy>=1.8",
    ],
    extras_require={
        # Community builds of ROS 2 Jazzy, for machines without ROS. Never for a ROS workspace.
        "ros": [
            "ros-rclpy[fastrtps]==7.1.6",
            "ros-lifecycle-msgs==2.0.3",
            "ros-std-srvs==5.3.6",
            *(f"ros-{name}-msgs==5.3.6" for name in MESSAGES),
        ],
        "test": ["hypothesis>=6.36", "pytest>=8.2"],
        "view": ["viser>=1.1"],  # 1.0.0 brings a second OpenCV.
    },
    entry_points={
        "console_scripts": [
            "dun-slam = dun_slam.cli.main:main",
            *(f"{node} = dun_slam.ros.programs:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)

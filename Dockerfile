# dun_slam on the official ROS image, for x86-64 and 64-bit Arm: see docs/install.md.
ARG ROS_DISTRO=jazzy

# Numba's cache serves only the CPU that it was compiled for, which by default is the builder's.
# These name a CPU that every robot of the architecture can stand in for.
FROM ros:${ROS_DISTRO}-ros-base AS amd64
ARG CPU=x86-64-v2
ENV NUMBA_CPU_NAME=${CPU}

FROM ros:${ROS_DISTRO}-ros-base AS arm64
ARG CPU=generic
ENV NUMBA_CPU_NAME=${CPU}

FROM ${TARGETARCH}
ENV NUMBA_CPU_FEATURES=""
ENV NUMBA_CACHE_DIR=/var/cache/dun_slam
ENV ROS_HOME=/tmp/ros MPLCONFIGDIR=/tmp/matplotlib PYTHONUNBUFFERED=1
SHELL ["/bin/bash", "-c"]
WORKDIR /ws

# The dependencies come first, so that a change to the source does not install them again.
COPY package.xml src/dun_slam/
COPY requirements/workspace.txt src/dun_slam/requirements/
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-venv \
    && rosdep update --rosdistro "$ROS_DISTRO" \
    && source "/opt/ros/$ROS_DISTRO/setup.bash" \
    && DEBIAN_FRONTEND=noninteractive rosdep install --from-paths src --ignore-src -y -t exec \
    && python3 -m venv --system-site-packages env \
    && touch env/COLCON_IGNORE \
    && env/bin/pip install -r src/dun_slam/requirements/workspace.txt "viser>=1.1" --no-cache-dir \
    && rm -rf /var/lib/apt/lists/* "$ROS_HOME"

# Some versions of Numba tell a changed source by its time, of which a layer keeps whole seconds.
# Numba passes over a cache that it cannot write to, and the container may run as any user.
COPY . src/dun_slam
RUN source "/opt/ros/$ROS_DISTRO/setup.bash" \
    && colcon build \
    && find install -name "*.py" -exec touch --date "@$(date +%s)" {} + \
    && python3 -m compileall -q install \
    && source src/dun_slam/deploy/enter \
    && dun-slam compile \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && rm -rf build log "$ROS_HOME" "$MPLCONFIGDIR"

WORKDIR /data
STOPSIGNAL SIGINT
ENTRYPOINT ["/ws/src/dun_slam/deploy/enter"]
CMD ["ros2", "launch", "dun_slam", "rig.launch.py", "config:=rig.yaml", "rviz:=false"]

"""Fast DDS set up for whole images and few wake-ups, and the time that it takes to discover a node.

By default a publisher's shared memory holds 512 kB and a socket about 200 kB. A larger image
overruns both: reliable topics recover slowly, and best-effort ones deliver nothing. A reader cannot
enlarge another program's shared memory, but it can ask to be sent UDP, into a buffer of its own.

A reliable publisher also starts a timer with each message, until which it sends none again. By
default that ends at once, and wakes a thread every time. At 50 ms, one wake-up serves many.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MEGABYTE = 1 << 20

DISCOVERY = 4.0
"""Seconds from a node's creation until it has met every older one.

An older node answers a newcomer once. On one machine that is often lost, since Fast DDS announces
a participant before it listens (`RTPSParticipantImpl::enable`). They then meet at the older one's
next announcement, every 3 s, and may take 1 s to match their topics.
While they are young, our nodes announce themselves more often, so those of one launch meet at once.
"""

_VARIABLES = {
    "libfastdds.so": "FASTDDS_DEFAULT_PROFILES_FILE",  # Fast DDS 3, from Kilted on
    "libfastrtps.so": "FASTRTPS_DEFAULT_PROFILES_FILE",  # Fast DDS 2
}
_RESEND_DELAYS = {  # the element's name, by variable and so by version
    "FASTDDS_DEFAULT_PROFILES_FILE": "nack_supression_duration",
    "FASTRTPS_DEFAULT_PROFILES_FILE": "nackSupressionDuration",
}
_USERS_CHOICES = (*_VARIABLES.values(), "FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER")
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>memory</transport_id><type>SHM</type><segment_size>{memory}</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>udp</transport_id><type>UDPv4</type>
      <receiveBufferSize>{socket}</receiveBufferSize>{peers}
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="dun_slam" is_default_profile="true"><rtps>
    <userTransports>
      <transport_id>udp</transport_id><transport_id>memory</transport_id>
    </userTransports>
    <useBuiltinTransports>false</useBuiltinTransports>
    <builtin><discovery_config><initialAnnouncements>
      <count>20</count><period><sec>0</sec><nanosec>200000000</nanosec></period>
    </initialAnnouncements></discovery_config></builtin>
  </rtps></participant>{readers}
  <data_writer profile_name="dun_slam_writer" is_default_profile="true"><times>
    <{resend_delay}><sec>0</sec><nanosec>50000000</nanosec></{resend_delay}>
  </times></data_writer>
</profiles>
"""
# ROS's own reader of the graph asks for a unique port, which Fast DDS refuses beside locators.
_UDP_READERS = """
  <data_reader profile_name="dun_slam_reader" is_default_profile="true">
    <unicastLocatorList><locator><udpv4/></locator></unicastLocatorList>
  </data_reader>
  <data_reader profile_name="ros_discovery_info"></data_reader>"""


@contextmanager
def roomy_transport(memory: int, reads_images: bool) -> Iterator[None]:
    """A node made in this block has `memory` bytes to publish from, and the largest socket buffer.

    It does nothing if the user has set Fast DDS up, or has confined it by ROS_LOCALHOST_ONLY:
    on Humble, a profile's UDP transport would reach the network all the same.
    """
    socket, variable = largest_socket_buffer(), profile_variable()
    chosen = any(map(os.environ.get, _USERS_CHOICES)) or any(Path().glob("DEFAULT_FAST*.xml"))
    confined = os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    if chosen or confined or not variable or not socket or not _fits(memory):
        yield
        return
    local = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    profile = _PROFILE.format(
        memory=memory,
        socket=socket,
        resend_delay=_RESEND_DELAYS[variable],
        peers="<maxInitialPeersRange>32</maxInitialPeersRange>" if local else "",
        readers=_UDP_READERS if reads_images and socket >= 2 * MEGABYTE else "",
    )
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        file.write(profile)
        file.flush()
        os.environ[variable] = file.name
        try:
            yield
        finally:
            del os.environ[variable]


def profile_variable() -> str:
    """The variable that names a profile file to the Fast DDS that `rclpy.init` has loaded, if any.

    Fast DDS 2 does not know the new name, and with Fast DDS 3 the old one draws a warning.
    """
    with suppress(OSError):
        loaded = Path("/proc/self/maps").read_text(errors="replace")
        return next((name for library, name in _VARIABLES.items() if f"/{library}" in loaded), "")
    return ""


def largest_socket_buffer() -> int:
    """What Linux allows, up to what a few large images need; 0 on other systems."""
    with suppress(OSError, ValueError):
        return min(int(Path("/proc/sys/net/core/rmem_max").read_text()), 16 * MEGABYTE)
    return 0


def _fits(memory: int) -> bool:
    """A container has only 64 MB of shared memory, for all its programs."""
    with suppress(OSError):
        return shutil.disk_usage("/dev/shm").free >= 3 * memory
    return False

from dun_slam.geometry.camera import Camera
from dun_slam.mapping.findings import Findings
from dun_slam.mapping.optics import Optics


def test_a_mount_that_is_learned_back_to_the_stated_one_is_no_finding():
    stated, findings = Optics(Camera.unknown(640, 480), (0,) * 6), Findings()
    said = []
    for yaw in (1.0, 27.0, 1.0, 0.1):
        findings.mount(stated, stated.with_mount((0, 0, 0, 0, 0, yaw)), 0)
        said.append([finding.message.split("°")[0][-4:].strip() for finding in findings.found])
    assert said == [[], ["27.0"], ["1.0"], []]

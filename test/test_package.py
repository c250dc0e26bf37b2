"""What pip, colcon and the program say about the package agrees."""

from xml.etree import ElementTree

from support.programs import ROOT, metadata

import dun_slam


def test_the_version_is_the_same_everywhere():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert dun_slam.__version__ == metadata()["version"] == manifest.findtext("version")

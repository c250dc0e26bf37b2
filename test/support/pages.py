"""One of our pages as a browser parses it. It must be self-contained, and run only our script."""

import base64
import hashlib
from html.parser import HTMLParser


class Page(HTMLParser):
    """`text` has a bar after each piece. `images` are by their titles, and `ceilings` in plans."""

    def __init__(self, source):
        super().__init__()
        self.text, self.images, self.ceilings, self._scripts, self._policy = "", {}, [], [], ""
        self.feed(source.encode().decode())
        (script,) = self._scripts
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        assert self._policy.startswith("default-src 'none';")
        assert self._policy.endswith(f"script-src 'sha256-{digest}'")

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        assert not any(name.startswith("on") for name in attributes)
        if attributes.get("http-equiv") == "Content-Security-Policy":
            self._policy = attributes["content"]
        if "aria-label" in attributes:
            self.images[attributes["aria-label"]] = None
        if url := attributes.get("src") or attributes.get("href"):
            kind, data = url.split(";base64,")
            assert kind in ("data:image/jpeg", "data:image/svg+xml")
            if tag == "image":
                self.ceilings.append(base64.b64decode(data))
            else:
                self.images[attributes["alt"]] = base64.b64decode(data)

    def handle_data(self, data):
        if self.cdata_elem == "script":
            self._scripts.append(data)
        else:
            self.text += data + "|"

"""Puts the page together. It loads nothing from anywhere."""

import json
import re
from importlib.resources import files
from typing import Any

from plotly.offline import get_plotlyjs


def page_text(data: dict[str, Any] | None) -> str:
    """Without `data`, the page asks its server for them."""
    own = files("nftpetsc.viewer")
    scripts = (
        own.joinpath(f"{name}.js").read_text("utf-8")
        for name in ("common", "mesh", "recording", "report", "start")
    )
    parts = {
        "DATA": json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        "PLOTLY": get_plotlyjs(),
        "SCRIPT": "\n".join(scripts),
        "CONNECT": "'none'" if data else "'self'",
    }
    template = own.joinpath("page.html").read_text("utf-8")
    return re.sub(r"@([A-Z]+)@", lambda found: parts[found[1]], template)

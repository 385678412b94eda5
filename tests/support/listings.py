"""Two days of made-up prices across a change of the clocks, and a way to convert a file."""

import io
import json

import numpy as np
import pandas as pd

from tests.support import tables as t
from tieline.inputs.converting import converted

HOURS = pd.date_range("2024-10-26", "2024-10-28", freq="h", tz="Europe/Berlin", inclusive="left")
PER_MWH = (80 + 60 * np.sin(np.arange(len(HOURS)))).round(2)
HOUR = pd.Timedelta("1h")
ROWS = list(zip(HOURS, PER_MWH, strict=True))


def read(folder, content, kind="prices", **flags):
    content = t.text(content) if isinstance(content, list) else content
    content = json.dumps(content) if isinstance(content, dict) else content
    (folder / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pd.read_csv(io.StringIO("".join(converted(str(folder / "file"), kind, flags).lines)))

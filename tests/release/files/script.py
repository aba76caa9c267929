"""A user's script, written for the first release."""

import json

import numpy as np

import allocator
import bsn_rx

run = bsn_rx.replay("iq/site.toml", ["iq/core1.sigmf-meta"], detector="best")
raw = bsn_rx.replay(
    site="iq/site.toml", recordings="iq/core1.sigmf-meta", rate_hz=None, format=None, channels=None
)
assert isinstance(run, bsn_rx.Run) and isinstance(run.readings[0], bsn_rx.Reading)
assert raw.readings == run.readings
try:
    bsn_rx.replay("missing.toml", [])
except bsn_rx.InputError as error:
    assert isinstance(error, bsn_rx.BsnError) and isinstance(error, ValueError)

best = allocator.allocate(np.array([[1.0, 4.0], [2.0, 3.0]]), [0, 0], [0, 0])
results = {
    "readings": [
        [r.tag, r.seq, r.payload.hex(), r.core, r.frame, r.subchannel, round(r.time_s, 4)]
        for r in run.readings
    ],
    "values": run.values(run.readings[0]),
    "frames": run.frames,
    "tags": run.tags,
    "sinr": {name: table.shape for name, table in run.sinr.items()},
    "counts": run.counts.tolist(),
    "allocated": sorted(run.allocation),
    "losses": run.losses,
    "max_sum": best.subchannel.tolist(),
}
print(json.dumps(results))

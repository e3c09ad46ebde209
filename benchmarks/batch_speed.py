"""`fit_many` against the first release: python -m benchmarks.batch_speed [OUTBREAKS]

Each outbreak has 100 households and gets 1,000 draws. Compilation is included.
"""

import json
import sys

from benchmarks.release import ROOT, both, python
from benchmarks.study import table

BATCH = """
import sys, time, hhjax
model = hhjax.SIR(0.32, 0.4, 1 / 3)
count = int(sys.argv[1])
many = hhjax.simulate(model, 3, seed=1, households=100, min_households=100, outbreaks=count)
if sys.argv[2:]:
    import hhjax._fitting.batch
    hhjax._fitting.batch.stacks_data = lambda: True
start = time.process_time()
fits = hhjax.fit_many(many, draws=250)
assert not any(isinstance(fit, Exception) for fit in fits)
print(time.process_time() - start)
"""

if __name__ == "__main__":
    outbreaks = sys.argv[1] if sys.argv[1:] else 200
    now, then = both(BATCH, outbreaks)
    stacked = json.loads(python(ROOT, "-c", BATCH, outbreaks, "stacked")[0])
    rows = {"fit_many": now, "stacked, as on an accelerator": stacked, "0.1.0": then}
    table(
        [f"{outbreaks} outbreaks", "CPU s", "Times as fast as 0.1.0"],
        [[name, f"{seconds:.0f}", f"{then / seconds:.2f}"] for name, seconds in rows.items()],
    )

"""Time and memory of modal identification beside pyOMA2, and of tracking."""

import functools
import logging
import os

os.environ["TQDM_DISABLE"] = "1"

import numpy as np
import xarray as xr
from _harness import Figures, added_megabytes, in_fresh_process, processor_seconds
from pyoma2.algorithms import SSI
from pyoma2.setup import SingleSetup

import bayes_shm as bs

HOUR = """
import time
import numpy as np
import bayes_shm as bs
shapes = np.random.default_rng(0).standard_normal((12, 30))
frequency = np.linspace(2, 38, 12)
signals = bs.simulate.modal_response(frequency, 0.01, shapes, sampling_rate=100, n_samples=360_000, random_seed=0)
start = time.perf_counter()
print(bs.modal.identify(signals).sizes["mode"], time.perf_counter() - start)
"""


def record(n_samples):
    shapes = np.random.default_rng(0).standard_normal((10, 12))
    frequency = np.linspace(2, 38, 10)
    return bs.simulate.modal_response(
        frequency, 0.01, shapes, sampling_rate=100, n_samples=n_samples, random_seed=0
    ).values


def ours(signals, method):
    return bs.modal.identify(signals, 100, method=method, block_rows=60, orders=range(2, 121, 2))


def peer(signals, method):
    setup = SingleSetup(signals, fs=100)
    setup.add_algorithms(SSI(name="ssi", method=method, br=60, ordmax=120, step=2))
    setup.run_all()


def cost(call, *arguments):
    return processor_seconds(lambda: call(*arguments)), added_megabytes(lambda: call(*arguments))


def archive(count):
    rng = np.random.default_rng(0)
    frequency = np.linspace(2, 38, 10) * (1 + 0.002 * rng.standard_normal((count, 10)))
    shapes = rng.standard_normal((10, 12)) + 0.1 * rng.standard_normal((count, 10, 12))
    return xr.Dataset({"frequency": (("record", "mode"), frequency), "shape": (("record", "mode", "channel"), shapes)})


logging.disable(logging.INFO)
figures = Figures(
    __file__,
    "Speed of modal identification",
    """Processor time for 12 simulated channels of 30,000 samples. Ours includes selection and standard errors; pyOMA2's
    does not. The ratio has varied from 3.8 to 5.9 between runs.""",
    headlines=[".*covariance-driven"],
)
signals = record(30_000)
figures.add("Modes found, of 10", ours(signals, "data").sizes["mode"])
calls = {"cov": peer, "covariance": ours, "data": ours}
rounds = [
    [processor_seconds(functools.partial(call, signals, method)) for method, call in calls.items()] for _ in range(5)
]
least, peer_memory = (
    dict(zip(calls, np.min(rounds, axis=0), strict=True)),
    added_megabytes(lambda: peer(signals, "cov")),
)
peer_time = least["cov"]
figures.add("pyOMA2, covariance-driven", f"{peer_time:.2f} s, {peer_memory:.0f} MB")
for method in ("covariance", "data"):
    time, memory = least[method], added_megabytes(lambda method=method: ours(signals, method))
    figures.add(f"`identify`, {method}-driven", f"{time:.2f} s, {memory:.0f} MB")
    figures.add("Times as fast", f"{peer_time / time:.1f}")
    figures.add("Share of the peer's memory", f"{memory / peer_memory:.2f}")
time, memory = cost(ours, record(300_000), "data")
figures.add("`identify`, data-driven, ten times the samples", f"{time:.2f} s, {memory:.0f} MB")

_, peak, output = in_fresh_process(HOUR)
found, time = output.split()
figures.add(
    "An hour of 30 channels at 100 Hz: modes of 12, time, peak of the whole process",
    f"{found}, {float(time):.1f} s, {peak:.0f} MB",
)
for count in (300, 3000):
    time, memory = cost(bs.modal.track, archive(count))
    figures.add(f"Learning and tracking 10 modes through {count} records", f"{time:.1f} s, {memory:.0f} MB")
figures.save()

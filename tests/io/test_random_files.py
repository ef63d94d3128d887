"""Random tables come back from every layout, and mangled files give a result or an `InputError`."""

import io
import random
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io.wavfile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bayes_shm as bs
from tests.io import writers
from tests.io.writers import AB, START, A

pytestmark = pytest.mark.filterwarnings("error")

seeded = settings(max_examples=30, deadline=None, derandomize=True, database=None)
VALUES = arrays(
    float,
    st.tuples(st.integers(12, 45), st.integers(1, 4)),
    elements=st.integers(-9 * 10**6, 9 * 10**6).map(lambda n: n / 10**5),
)
RATES = st.sampled_from([20, 50, 100, 200, 1000])
STYLES = st.sampled_from([(",", "."), ("\t", "."), ("\t", ",")])


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    path = tmp_path_factory.mktemp("random") / "a.dat"

    def check(content, values, rate, start=START, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        recording = bs.read_recording(path, **options)
        np.testing.assert_allclose(recording, values, atol=1e-9)
        assert recording.attrs["sampling_rate"] == pytest.approx(rate)
        assert recording.attrs.get("start_time") == (start and start.isoformat())

    return check


@seeded
@given(VALUES, RATES, st.sampled_from(["No", "One", "Multi"]), STYLES, st.booleans(), st.booleans(), st.integers(1, 3))
def test_lvm(check, values, rate, x_columns, style, headers, restart, count):
    segments = [(i * len(values) / rate, values) for i in range(count)]
    options = {"separator": style[0], "decimal": style[1], "headers": headers, "restart": restart and headers}
    check(writers.lvm(segments, x_columns, 1 / rate, **options), np.tile(values, (count, 1)), rate)


@seeded
@given(VALUES, RATES, st.integers(1, 11))
def test_the_other_loggers(check, values, rate, cut):
    parts = [(0, values[:cut]), (cut, values[cut:])]
    check("".join(writers.toa5(dict(zip("abcd", x.T, strict=False)), first) for first, x in parts), values, 1 / 3600)
    check(writers.catman(values, 1 / rate), values, rate)
    check(writers.odisi(values), values, 10)
    check(writers.peer(values[:, 0]), values[:, :1], 200, None)
    stamped = [(x, writers.timing(first / rate, wf_increment=1 / rate)) for first, x in parts]
    check(writers.tdms(*({f"c{j}": (c, timing) for j, c in enumerate(x.T)} for x, timing in stamped)), values, rate)
    counts = (values * 10).round() // 10
    check(writers.miniseed(*((f"HN{j}", 0, c, rate) for j, c in enumerate(counts.T))), counts, rate)


CLOCKS = [
    {"time": "%Y-%m-%d %H:%M:%S.%f"},
    {"stamp": "%d %b %Y %H:%M:%S.%f"},
    {"Datum": "%d.%m.%Y", "Uhrzeit": "%H:%M:%S.%f"},
    {"Date": "%Y/%m/%d", "Time": "%I:%M:%S.%f %p"},
    {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M", "second": "%S.%f"},
    {"Year": "%Y", "DOY": "%j", "Time": "%H:%M:%S.%f"},
]


@settings(seeded, max_examples=60)
@given(
    values=VALUES,
    rate=RATES,
    start=st.integers(10**9, 17 * 10**8).map(lambda seconds: pd.Timestamp(seconds - seconds % 3600 + 3599, unit="s")),
    clock=st.sampled_from(CLOCKS),
    separator=st.sampled_from(",;\t|"),
    notes=st.sampled_from([0, 1, 15, 450]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
)
def test_delimited_text(check, values, rate, start, clock, separator, notes, encoding, line_end):
    times = start + pd.to_timedelta(np.arange(len(values)) * 1000 // rate, unit="ms")
    table = pd.DataFrame({name: times.strftime(layout) for name, layout in clock.items()})
    table = table.join(pd.DataFrame(values).add_prefix("ch"))
    text = "# checked\n" * notes + table.to_csv(index=False, sep=separator, lineterminator="\n", float_format="%.5f")
    check(text.replace("\n", line_end).encode(encoding), values, rate, start)


def wav():
    scipy.io.wavfile.write(stream := io.BytesIO(), 1000, AB.astype("f4"))
    return stream.getvalue()


SEEDS = {
    "lvm": lambda: writers.lvm([(0, AB[:4]), (0.04, AB[:4])], "No").encode(),
    "lvm with x": lambda: writers.lvm([(0, AB[:4]), (0.04, AB[:4])], "Multi", restart=True).encode(),
    "toa5": lambda: (writers.toa5({"a": A[:3]}) + writers.toa5({"a": A[:3]}, 3)).encode(),
    "catman": lambda: writers.catman(AB[:5]),
    "odisi": lambda: writers.odisi(AB[:4], ["a", "b"]).encode(),
    "peer": lambda: writers.peer(A).encode(),
    "parts of times": lambda: writers.signals(
        "fs: 1,000 Hz\nyear,doy,hhmm,a,b", [f"2024,142,{i}" for i in range(12)]
    ).encode(),
    "dates": lambda: writers.signals("Date;Time;a;b", [f"21.05.24;10:00:{i:02d}" for i in range(12)], ";").encode(),
    "tiers": lambda: writers.signals("Date,A,\n,x,y", [f"{i + 10} Mai 2024 10:00+02" for i in range(12)]).encode(),
    "wav": wav,
}
PIECES = [b"", b"\n", b"\t", b",", b";", b'"', b" ", b"-", b"0", b"9" * 25, b"1e999", b"nan", b"x", b":", b".", b"\xff"]
TRIALS = 60


def mangled(data, rng):
    for _ in range(rng.randint(1, 3)):
        lines = data.split(b"\n")
        i, position = rng.randrange(len(lines)), rng.randrange(len(data) + 1)
        data = rng.choice(
            [
                data[:position] or data,
                b"\n".join(lines[:i] + lines[i + 1 :]) or data,
                b"\n".join([*lines[:i], rng.choice(lines), *lines[i:]]),
                *[data[:position] + rng.choice(PIECES) + data[position + rng.randint(0, 6) :] or data] * 4,
            ]
        )
    return data


@pytest.mark.parametrize("kind", SEEDS)
def test_mangled_files_give_a_result_or_a_worded_refusal(write, kind):
    """The catch-all for a library's errors does not count: it would hide the faults of our own parsers."""
    rng, whole, results, faults = random.Random(1), SEEDS[kind](), 0, []
    for trial in range(TRIALS):
        path = write(data := mangled(whole, rng))
        try:
            with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
                results += (bs.read_table, bs.read_recording)[trial % 2](path).size > 0
        except bs.InputError as error:
            faults += [(data, error)] * bool(re.search(r"\.csv cannot be read \(", str(error)))
    assert faults == []
    assert 0 < results < TRIALS

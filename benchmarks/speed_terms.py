"""The time and memory that fits with stated terms take, and the time of a long forecast."""

from pathlib import Path

from _harness import Figures, in_fresh_process, measured_data

CASES = {
    "Gravity dam, stated terms": "dam(folder)",
    "Gravity dam, the default": "default_dam(folder)",
    "GNSS station": "gnss(folder)",
    "Well in Germany": "well(folder, 'germany')",
    "Well in the Netherlands": "well(folder, 'netherlands')",
    "Cable net, every 13th row": "cable_net(folder)",
}
CODE = """
import sys, time, warnings, pathlib, pandas as pd
sys.path.insert(0, {here!r})
from _term_sets import *
warnings.simplefilter("ignore")
case = {case}
start = time.perf_counter()
fit = case.fit()
middle = time.perf_counter()
fit.forecast(pd.date_range(case.training[case.columns["time"]].max(), periods=1001)[1:])
print(len(case.training), middle - start, time.perf_counter() - middle, fit.diagnostics.ok)
"""

if __name__ == "__main__":
    figures, rows = Figures(
        __file__,
        "Terms and forecasts",
        """Each fit runs in a new process on two cores, with the sampler's loops already compiled; a new structure
        compiles nothing. The forecast is of 1,000 days, from the dates alone. The goals are 30 s, 1 GB and 5 s.""",
    ), []  # fmt: skip
    for name, case in CASES.items():
        code = CODE.format(
            here=str(Path(__file__).parent), case=case.replace("folder", f"pathlib.Path({str(measured_data())!r})")
        )
        _, megabytes, printed = in_fresh_process(code)
        count, fitting, forecasting, converged = printed.split()
        rows.append(
            [
                name,
                count,
                f"{float(fitting):.0f} s",
                f"{float(forecasting):.1f} s",
                f"{megabytes:.0f} MB",
                {"True": "yes", "False": "no"}[converged],
            ]
        )
        print(rows[-1], flush=True)
    figures.table(["Record", "Rows", "Fit", "Forecast", "Peak memory of the main process", "Converged"], rows)
    figures.save()

"""`bayes-shm check`: a fit's test of itself, whose findings are kept for later reports."""

from typing import Annotated

import typer

from bayes_shm._errors import InputError
from bayes_shm._messages import worded
from bayes_shm.cli import _arguments as shared


def check(
    fit: shared.SavedFit,
    folds: Annotated[
        int | None, typer.Option(help="Blocks of time to hold out, at a refit each; by default 4.")
    ] = None,
    false_alarm_rate: shared.FalseAlarmRate = 0.01,
) -> None:
    """Test a fit on its own training rows: exit status 0 is sound, 4 is problems found."""
    import bayes_shm as bs
    from bayes_shm.project._checks import check_beside, keep_check
    from bayes_shm.report._self_check import Checked

    fitted = bs.load(fit)
    if isinstance(fitted, bs.BaselineFit):
        given = {} if folds is None else {"folds": folds}
        blocks = fitted.check(false_alarm_rate=false_alarm_rate, quiet=True, **given)
        keep_check(Checked.of(blocks, false_alarm_rate), fitted, check_beside(fit))
        problems, text = blocks.problems, str(blocks)
    elif folds is not None:
        raise InputError(f"--folds goes with the fit of a Baseline, and this is a {type(fitted.spec).__name__}.")
    elif isinstance(fitted, bs.DamageIndexFit | bs.PCKrigingFit | bs.StrainNetworkFit):
        problems = list(fitted.diagnostics.problems)
        text = "\n".join([f"Only the sampling of this model is checked: {fitted.diagnostics}", *problems])
    else:
        findings = fitted.check(quiet=True)
        problems, text = findings.problems, str(findings)
    for problem in problems:
        text = text.replace(problem, worded(problem))
    print(text)
    if problems:
        raise typer.Exit(shared.CANNOT_TELL)

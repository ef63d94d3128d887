"""Specifications from TOML files and the catalogue, and fits from saved files."""

import importlib
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bayes_shm._errors import FileFormatError, InputError, unknown
from bayes_shm._messages import message_of
from bayes_shm._options import read_toml
from bayes_shm.io._store import read_tree
from bayes_shm.models._fit import Fit
from bayes_shm.models._spec import Spec

# The package of each model, so that loading one imports no other.
type Functions = Mapping[str, Callable[..., Any]]

_MODULES = {
    "Baseline": "baseline",
    "DamageIndex": "damage_index",
    "DamageLocation": "location",
    "Degradation": "degradation",
    "DesignCurve": "sn_curve",
    "HitMissPOD": "pod",
    "ModelUpdating": "updating",
    "PCKriging": "pc_kriging",
    "SNCurve": "sn_curve",
    "Severity": "severity",
    "SignalPOD": "pod",
    "StrainNetwork": "strain",
}


def catalogue() -> dict[str, str]:
    """The names of the ready model structures, each with its one-line description.

    Returns
    -------
    dict
        Descriptions by the names that `load_spec` takes.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> "baseline-linear-exact" in bs.catalogue()
    True
    """
    return {name: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for name, path in _entries().items()}


def load_spec(source: str | Path, *, functions: Functions | None = None) -> Any:
    """The specification in a TOML file, or the one of that name in the `catalogue`.

    Parameters
    ----------
    source
        The file, or the name.
    functions
        The function of each `Custom` term, by the term's name.

    Returns
    -------
    Spec

    Examples
    --------
    >>> import bayes_shm as bs
    >>> bs.load_spec("baseline-linear-exact").trend
    'linear'
    """
    entries = _entries()
    path = Path(source) if Path(source).is_file() else entries.get(str(source))
    if path is None:
        raise unknown("specification file or catalogue name", str(source), entries)
    options = read_toml(path)
    try:
        return _spec_from(options)._with_functions(functions or {})
    except InputError as error:
        raise InputError(f"{path}: " + message_of(error)) from error


def load(path: str | Path, *, functions: Functions | None = None) -> Any:
    """The fit that `fit.save` wrote. Nothing in the file is executed, and PyMC is not imported.

    Parameters
    ----------
    path
        A file of this or of any earlier release.
    functions
        The function of each `Custom` term, by the term's name. Without it the draws open, but questions cannot be
        asked.

    Returns
    -------
    Fit
        Of the class that was saved.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> table = bs.simulate.monitoring_table(300, response="linear", random_seed=1)
    >>> fit = bs.load_spec("baseline-linear-exact").fit(table, ["f1", "f2"], ["temp"], random_seed=1)
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/bridge.nc")
    ...     bs.load(f"{folder}/bridge.nc").score(table).identical(fit.score(table))
    True
    """
    tree = read_tree(path, "fit")
    try:
        spec = _spec_from(tomllib.loads(tree.attrs["spec"]))
        fit = _subclass(Fit, tree.attrs["fit_class"])._restore(spec, tree)
    except (KeyError, ValueError, TypeError) as error:
        raise FileFormatError(f"{path} cannot be restored as a fit: {error}") from error
    vars(fit)["spec"] = fit.spec._with_functions(functions or {})
    return fit


def _entries() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folders = [package / "_catalogue", package.parent / "models"]  # in a wheel, in a checkout
    return {path.stem: path for path in sorted(next(filter(Path.is_dir, folders)).glob("*.toml"))}


def _spec_from(options: Mapping[str, Any]) -> Spec:
    name = options.get("model")
    if not isinstance(name, str):
        raise InputError('The model is not named. Add a first line such as model = "Baseline".')
    if name not in _MODULES:
        return _subclass(Spec, name).from_plain(options)
    return getattr(importlib.import_module(f"bayes_shm.models.{_MODULES[name]}"), name).from_plain(options)


def _subclass(base: type, name: str) -> Any:
    found = {cls.__name__: cls for cls in _descendants(base) if not cls.__name__.startswith("_")}
    if name not in found:
        error = unknown("model", name, sorted({*found, *(_MODULES if base is Spec else ())}))
        raise InputError(f"{error} A model of your own must be imported before it is loaded.")
    return found[name]


def _descendants(base: type) -> Iterator[type]:
    cls: type
    for cls in base.__subclasses__():
        yield cls
        yield from _descendants(cls)

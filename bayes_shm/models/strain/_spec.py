"""The specification of the strain network model."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayes_shm._columns import Table, as_frame
from bayes_shm._errors import InputError, listing, warn
from bayes_shm.features.strain._layout import Layout, LayoutTable
from bayes_shm.features.strain._polynomials import design, shortfall, terms_up_to
from bayes_shm.inference._sampling import label_draws
from bayes_shm.inference._settings import SamplingOptions
from bayes_shm.models._draws import read_draws, with_prior_only
from bayes_shm.models._spec import Prepared
from bayes_shm.models.strain._data import checked_values, pool_first, pool_later
from bayes_shm.models.strain._fit import StrainNetworkFit
from bayes_shm.models.strain._options import _NetworkOptions
from bayes_shm.models.strain._pooling import Pooled
from bayes_shm.models.strain._quadrature import POPULATION, Posterior, sealed

if TYPE_CHECKING:
    import pymc as pm


class _Training(NamedTuple):
    frame: pd.DataFrame
    layout: Layout
    values: np.ndarray
    pooled: Pooled


@dataclass(frozen=True, kw_only=True)
class StrainNetwork(_NetworkOptions):
    """Strain maps and damage probabilities from additive and directional sensors over the sections of a surface.

    Repeated readings are pooled into one strain pattern, whatever the load of each. Over a section the pattern is

        gx ex(x, y) + gy ey(x, y) + level * roughness * departure + noise,

    where ex and ey are polynomials, whose coefficients are integrated out, and the departure peaks at one sensor.
    The roughness is relative to the section's strain level, so it does not depend on the load. It is log-normal
    across healthy sections, with a median and spread that are learnt from them all, and larger in a damaged one.
    Given a healthy state, the same model describes the change from it. The sensor model is that of Downey, Ubertini
    and Laflamme (2017). The method has been checked on simulation only.

    Parameters
    ----------
    degree
        The total degree of the polynomials that a healthy section may follow freely.
    edge_allowance
        With no healthy state, the departure that is harmless at the outer edge of the network, where supports and
        corners disturb the field, as a share of the strain level. Use 0 for a network well inside a surface.
    spill_allowance
        The share of a section's departure that is harmless in less disturbed sections close by, since damage strains
        its surroundings too.
    priors
        `typical_roughness` and `roughness_spread`, the median of the healthy sections' roughness and the standard
        deviation of its logarithm; `damage_roughness`, that of a damaged section; `typical_change`, `change_spread`
        and `damage_change`, which take their places given a healthy state; and `damaged_share`, the share of
        sections that are damaged.

    Examples
    --------
    >>> import bayes_shm as bs
    >>> import numpy as np
    >>> import pandas as pd
    >>> rng, names = np.random.default_rng(1), [f"s{k}" for k in range(24)]
    >>> layout = pd.DataFrame({"sensor": names, "kind": ["additive", "x", "y"] * 8, "section": np.repeat([0, 1], 12)})
    >>> layout = layout.assign(x=rng.random(24) + layout["section"], y=rng.random(24))
    >>> healthy, later = (pd.DataFrame(rng.normal(200, 2, (20, 24)), columns=names) for _ in range(2))
    >>> fit = bs.StrainNetwork(degree=1).fit(healthy, layout, random_seed=1)
    >>> fit.locate(later.assign(s15=later["s15"] + 40))["damage_probability"].values.round().tolist()
    [0.0, 1.0]
    """

    def build(self, data: Table, layout: LayoutTable, healthy: Table | None = None) -> "pm.Model":
        """The PyMC model of the pooled readings, or of their change from `healthy` readings.

        `fit` and `StrainNetworkFit.locate` integrate this model by quadrature; `bs.sample` draws from it by NUTS.

        Parameters
        ----------
        data, layout
            As in `fit`.
        healthy
            Earlier readings, for the model by which `locate` judges a change. Its draws make no fit.

        Returns
        -------
        pymc.Model
        """
        from bayes_shm.models.strain._graph import build_model

        network, frame = Layout(layout), as_frame(data)
        if healthy is None:
            earlier, pooled = None, pool_first(checked_values(frame, network), network)
        else:
            earlier = pool_first(checked_values(as_frame(healthy, "healthy"), network), network)
            pooled = pool_later(checked_values(frame, network), network, earlier)
        sections, priors = self._problem(network, pooled, earlier)
        return build_model(sections, network.section_names, priors, self._later if healthy is None else {})

    def fit(self, data: Table, layout: LayoutTable, **sampling: Unpack[SamplingOptions]) -> StrainNetworkFit:
        """Fit readings of one state of the structure, under one kind of load at any levels.

        Parameters
        ----------
        data
            A row for each record and a column for each sensor, in any one unit, reading zero at no load. Missing
            readings are left out, with a warning.
        layout
            The columns `sensor`, `x`, `y`, `kind` (`"additive"`, `"x"` or `"y"`) and `section`. A sensor on the edge
            between sections may be listed once for each. The noise is measured from the scatter of the readings,
            unless a column `noise` gives it.
        **sampling
            `draws`, `chains` and `random_seed`. The draws are independent, so NUTS's settings have no effect.

        Returns
        -------
        StrainNetworkFit
        """
        settings, training = self._settings(sampling), self._prepare(data, layout)
        posterior = Posterior(*self._problem(training.layout, training.pooled))
        draws = posterior.draws(settings.chains * settings.draws, np.random.default_rng(settings.random_seed))
        by_chain = {name: values.reshape(settings.chains, -1, *values.shape[1:]) for name, values in draws.items()}
        group = label_draws(by_chain, {"roughness": ["section"]}, {"section": training.layout.section_names})
        tree = xr.DataTree.from_dict({"posterior": with_prior_only(sealed(group), self._later, settings.random_seed)})
        return self.from_posterior(tree, Prepared(training, settings))

    def _prepare(self, data: Table, layout: LayoutTable, healthy: Table | None = None) -> _Training:
        if healthy is not None:
            raise InputError("A fit describes one state. Fit the healthy readings, and give the later ones to locate.")
        network, frame = Layout(layout), as_frame(data)
        values = checked_values(frame, network)
        pooled = pool_first(values, network)
        _warn_if_underdetermined(network, pooled, self.degree)
        return _Training(frame, network, values, pooled)

    def _fitted(self, tree: xr.DataTree, prepared: Prepared[_Training]) -> StrainNetworkFit:
        (frame, network, values, pooled), settings, _ = prepared
        dims = dict.fromkeys([*POPULATION, *self._later], ()) | {"roughness": ("section",)}
        read_draws(tree["posterior"].to_dataset(), dims, {"section": network.section_names})
        tree["observed_data"] = xr.Dataset({"strain": (("record", "sensor"), values)}, {"sensor": network.sensors})
        state = xr.Dataset({name: ("sensor", values) for name, values in dataclasses.asdict(pooled).items()})
        return StrainNetworkFit(self, frame, {"layout": network.table.to_dict("list")}, tree, settings, state)


def _warn_if_underdetermined(layout: Layout, pooled: Pooled, degree: int) -> None:
    """Priors can stand in for higher terms, but hardly for a plane, or for sensors to spare."""
    plane, working = terms_up_to(min(degree, 1)), ~np.isnan(pooled.pattern)
    lacking = [words for s in layout.sections if (words := shortfall(s, plane, "strain", working[s.columns]))]
    if lacking:
        warn(f"{lacking[0]} The strain maps of {len(lacking)} such section(s) rest on the priors, and will be wide.")
    crowded = [
        section.name
        for section in layout.sections
        if np.linalg.matrix_rank(matrix := design(section, terms_up_to(degree), "strain")[working[section.columns]])
        == len(matrix)
    ]
    if crowded:
        warn(
            f"Polynomials of degree {degree} can fit any readings of section(s) {listing(crowded)}, so only gross "
            "damage will show there. Add sensors, merge sections, or lower degree."
        )

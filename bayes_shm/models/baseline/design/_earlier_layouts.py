"""The layouts of fits saved in formats 1 to 3, which had columns but no named terms, in today's form."""

import json
from typing import Any

import xarray as xr

from bayes_shm.models.baseline._options import _BaselineOptions
from bayes_shm.models.baseline.design._layout import BaselineLayout
from bayes_shm.models.baseline.design._rows import Columns
from bayes_shm.models.baseline.design._structure import SEASON_HARMONICS, stated_terms
from bayes_shm.terms import Creep, Interaction, Knee, Lagged, Season, Step, Term
from bayes_shm.terms._axis import YEAR_HOURS


def saved_layout(state: xr.Dataset, spec: _BaselineOptions, columns: Columns) -> BaselineLayout:
    """The layout in a fit's `model_state`, whichever format that has."""
    if "blocks" not in (stored := json.loads(state.attrs["layout"])):
        state = state.assign_attrs(layout=json.dumps(_upgraded(stored, spec, columns)))
    return BaselineLayout.from_state(state, spec.terms or ())


def _upgraded(stored: dict[str, Any], spec: _BaselineOptions, columns: Columns) -> dict[str, Any]:
    if "floor" not in stored:  # format 1 had no floor, and its scatter scaled the factors too, as at full rank
        memory = {
            name: {label: [*one, 0.0] for label, one in own.items()} for name, own in stored["lag_memory"].items()
        }
        stored |= {"rank": 0, "floor": [0.0] * len(stored["scale"]), "interventions": [], "lag_memory": memory}
    axes = stored["axes"]
    terms = stated_terms(spec, columns, [name for name in columns.conditions if axes[name]["levels"] is not None])
    found = {name: axis for name, axis in axes.items() if axis.get("optional")}
    terms += [
        Lagged(axis["column"], axis["lag"], relative=True, optional=True) for axis in found.values() if axis["lag"]
    ]
    terms += [Season(harmonics=SEASON_HARMONICS, optional=True)] * ("(season)" in found)
    terms += [Creep(optional=True)] * ("(creep)" in found)
    unit = 1.0 if stored["time_kind"] == "numbers" else YEAR_HOURS
    of_time = {"(season)": {"role": "time"}, "(drift)": {"role": "time", "unit": unit}}
    of_time["(creep)"] = {"role": "creep", "fill": 1.0, "unit": unit}
    for name, axis in axes.items():
        axis |= of_time.get(name, {"fill": 0.0} if axis["lag"] else {})

    owner = {label: term.name for term in terms for label in _labels(term, columns.group)}
    blocks = [_block(one, "slope") for one in stored.pop("slopes")]
    blocks += [_block(one, "term_scale") for one in stored.pop("pooled")]
    for block in blocks:
        block |= {
            "term": owner[block["name"]],
            "by_member": block["bases"][0]["inputs"] == [columns.group] and len(block["bases"]) > 1,
        }
        if (basis := block["bases"][0])["kind"] == "hinge":
            axis = axes[basis["inputs"][0]]
            knee = {"name": f"{block['term']}_position", "variable": "knee_scaled", "prior": "knee"}
            block["parameters"] = [knee | {"start": basis["points"][0], "low": axis["low"], "width": axis["width"]}]
    steps = [term for term in terms if isinstance(term, Step)]
    for one in stored.pop("interventions"):
        term = next(
            step
            for step in steps
            if one["label"] in _labels(step, None) and step.name not in {b["term"] for b in blocks}
        )
        key, group = f"({term.name})", [] if one["group"] is None else [columns.group]
        axes[key] = {"column": columns.time, "role": "time", "optional": True, "fill": one["time"]}
        points = [one["time"], *(axes[name]["levels"].index(one["group"]) for name in group)]
        bases = [{"kind": "after", "inputs": [key, *group], "points": points}]
        own = {"name": f"after {one['label']}", "term": term.name, "features": one["features"]}
        blocks.append(own | {"bases": bases, "prior": "intervention", "centre": [0.0], "rotation": [[1.0]]})
    terms = [term for term in terms if any(block["term"] == term.name for block in blocks)]
    scatter = [_block(one, "scatter_scale") for one in stored["scatter"]]
    return stored | {"terms": [term.to_plain() for term in terms], "blocks": blocks, "scatter": scatter}


def _block(stored: dict[str, Any], prior: str) -> dict[str, Any]:
    return {name: value for name, value in stored.items() if name != "pooled"} | {"prior": prior}


def _labels(term: Term, group: str | None) -> list[str]:
    """The names that a term's blocks may have in those formats."""
    match term:
        case Step():
            return [
                (term.time if isinstance(term.time, str) else f"{term.time:g}")
                + (f" in {term.group}" if term.group else "")
            ]
        case Lagged():
            return [f"{term.condition} lag {term.tau:g}"]
        case Interaction():
            return [f"{term.first} x {term.second}"]
        case Creep():
            return ["creep", "drift"]
        case Season():
            return ["season"]
    name = str(term.condition) if isinstance(term, Knee) else term.name
    return [name, f"{name} curve", f"{name} above knee", f"{group} x {name}"]

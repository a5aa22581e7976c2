"""Exact statistics of calcium release sites.

    site = casite.load("ca-n40").replace(channels=20)
    result = casite.solve(site)

Each name is imported when it is first used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from casite.errors import (
    CasiteError,
    CasiteWarning,
    InputError,
    NoAnswerError,
    TooLargeError,
    TruncationError,
)

if TYPE_CHECKING:
    from casite.api.analyses.dwell import dwell_times as dwell_times
    from casite.api.analyses.fit import fit as fit
    from casite.api.analyses.ignition import ignition as ignition
    from casite.api.analyses.noise import noise as noise
    from casite.api.analyses.sensitivities import sensitivities as sensitivities
    from casite.api.analyses.sparks import sparks as sparks
    from casite.api.analyses.spectrum import spectrum as spectrum
    from casite.api.analyses.transient import transient as transient
    from casite.api.catalogue import models as models
    from casite.api.export import save_matrix as save_matrix
    from casite.api.export import save_states as save_states
    from casite.api.importing import find_schemes as find_schemes
    from casite.api.importing import import_scheme as import_scheme
    from casite.api.matrices import open_matrix as open_matrix
    from casite.api.matrices import read_matrix as read_matrix
    from casite.api.matrices import stationary as stationary
    from casite.api.plotting import plot as plot
    from casite.api.result import Result as Result
    from casite.api.saving import load_result as load_result
    from casite.api.simulate import simulate as simulate
    from casite.api.sites import load as load
    from casite.api.solving import build as build
    from casite.api.solving import solve as solve
    from casite.model.chain.chain import Chain as Chain
    from casite.model.spec.loading import loads as loads
    from casite.model.spec.site import Site as Site
    from casite.sweeps.sweep import sweep as sweep
    from casite.widgets.explore import explore as explore

__version__ = "0.1.0"

_HOMES = {
    "Chain": "model.chain.chain",
    "Result": "api.result",
    "Site": "model.spec.site",
    "build": "api.solving",
    "load": "api.sites",
    "load_result": "api.saving",
    "loads": "model.spec.loading",
    "models": "api.catalogue",
    "open_matrix": "api.matrices",
    "read_matrix": "api.matrices",
    "stationary": "api.matrices",
    "save_matrix": "api.export",
    "save_states": "api.export",
    "solve": "api.solving",
    "sweep": "sweeps.sweep",
    "sparks": "api.analyses.sparks",
    "ignition": "api.analyses.ignition",
    "sensitivities": "api.analyses.sensitivities",
    "fit": "api.analyses.fit",
    "transient": "api.analyses.transient",
    "simulate": "api.simulate",
    "spectrum": "api.analyses.spectrum",
    "noise": "api.analyses.noise",
    "dwell_times": "api.analyses.dwell",
    "plot": "api.plotting",
    "explore": "widgets.explore",
    "import_scheme": "api.importing",
    "find_schemes": "api.importing",
}

__all__ = [
    "CasiteError",
    "CasiteWarning",
    "InputError",
    "NoAnswerError",
    "TooLargeError",
    "TruncationError",
]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name == "solvers":
        return import_module("casite.solvers")
    if name not in _HOMES:
        raise AttributeError(f"module 'casite' has no attribute {name!r}")
    return getattr(import_module(f"casite.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "solvers"]

"""Stationary distributions of finite Markov chains. Nothing here knows about calcium."""

from casite.solvers.auto import Auto
from casite.solvers.driver import stationary
from casite.solvers.gth import GTH
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.power.method import BlockPower
from casite.solvers.report import NotConvergedError, NotUniqueError, Report, Solution

__all__ = [
    "GTH",
    "Auto",
    "BlockPower",
    "Multilevel",
    "NotConvergedError",
    "NotUniqueError",
    "Report",
    "Solution",
    "stationary",
]

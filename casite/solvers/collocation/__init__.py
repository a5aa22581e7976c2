"""Solvers for a `BlockChain`, whose few points a line carry signed weights in place of π."""

from casite.solvers.collocation.course import propagate_blocks
from casite.solvers.collocation.problem import BlockProblem
from casite.solvers.collocation.spectrum import block_decay_constants
from casite.solvers.collocation.system import BlockSystem

__all__ = ["BlockProblem", "BlockSystem", "block_decay_constants", "propagate_blocks"]

"""The block-triangular method with the states' barrier taken in, by PRESB's weight for it alone."""

from . import presb, triangular
from .blocks import Blocks, BlockSolve

NAME, prospect = triangular.NAME, triangular.prospect


def build(blocks: Blocks) -> BlockSolve:
    return presb.with_weight(blocks, 0.0 if blocks.on_y is None else presb.barrier_weight(blocks))

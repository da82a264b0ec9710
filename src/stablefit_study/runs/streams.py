"""A block's runs, and random streams that depend on the seed, the run and the stage alone."""

from zlib import crc32

import numpy as np


def block_runs(block: str) -> range:
    """The runs of a block such as "0-499"."""
    first, last = map(int, block.split("-"))
    return range(first, last + 1)


def stream(seed: int, run: int, stage: str) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(run), crc32(stage.encode())))

"""Random streams that depend on the study's seed, the run and the stage, and on nothing else."""

from zlib import crc32

import numpy as np


def stream(seed: int, run: int, stage: str) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(run), crc32(stage.encode())))

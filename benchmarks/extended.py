"""Cumulants by their definition, in long doubles: the reference for the passes' precision."""

from math import factorial

import numpy as np


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [items[:1], *rest]
        for k in range(len(rest)):
            yield [*rest[:k], items[:1] + rest[k], *rest[k + 1 :]]


def extended_cumulant(rows, exponents):
    """A cumulant of the standardised columns, as Leonov and Shiryaev's sum over partitions."""
    z = rows.astype(np.longdouble) - rows[0].astype(np.longdouble)
    z -= z.mean(axis=0)
    z /= np.sqrt((z**2).mean(axis=0))
    return sum(
        (-1) ** (len(blocks) - 1)
        * factorial(len(blocks) - 1)
        * np.prod([z[:, block].prod(axis=1).mean() for block in blocks])
        for blocks in partitions(np.repeat(range(len(exponents)), exponents).tolist())
        if min(map(len, blocks)) > 1
    )

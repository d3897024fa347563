"""Which orders of cumulant a table of a given width affords."""

JOINT_WIDTH = 6  # up to this many columns, a graph is fitted to all joint cumulants at once


def evidence_order(width: int) -> int:
    """The highest order that is fitted. Its covariance takes moments of twice that order."""
    return 6 if width <= JOINT_WIDTH else 4

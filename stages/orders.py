"""Which orders of cumulant a table of a given width affords."""


def evidence_order(width: int) -> int:
    """The highest order that is fitted. Its covariance takes moments of twice that order."""
    return 6 if width <= 6 else 4

"""How far to trust a graph: intervals, identification and the verdict on fit."""

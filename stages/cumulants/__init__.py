"""From rows to moments, and from moments to the cumulants of any linear forms."""

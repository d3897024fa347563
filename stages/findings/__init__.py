"""The one record of what an analysis found, and how it is made from the stages' records."""

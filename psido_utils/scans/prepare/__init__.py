"""From what a detector stored to line integrals, and a weight for each ray."""

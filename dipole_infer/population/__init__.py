"""Source populations, detectors, selection, the alpha coefficients and the simulator."""

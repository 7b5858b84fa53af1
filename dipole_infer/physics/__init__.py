"""The sky, cosmology, source populations, detectors, selection and the alpha coefficients."""

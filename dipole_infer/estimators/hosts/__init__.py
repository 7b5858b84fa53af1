"""From events with host redshifts to one Gaussian on the velocity.

`measure.py` chooses and checks the hosts, `regression.py` fits their Hubble relation, and
`measurement.py` holds the result.
"""

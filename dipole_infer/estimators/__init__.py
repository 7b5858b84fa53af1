"""From events to a Measurement: the only stage that touches events.

Start at `measure`, which takes these steps in turn:

=======================  ======================================================================
`summing`                A first pass: the events' statistics, and the sums of the paper's weights
`population_setup`       Which populations can be measured, with what `cuts` and what `weights`
`weighted_sums`          Further passes, for windows, shells and optimal weights
`population_estimators`  The estimators, with their `response`, covariance and alphas
`isotropy`               The sign-flip test
=======================  ======================================================================
"""

"""Simulated sky posteriors: one event's data and posterior, and banks that lend them to many.

In the order in which an event meets them:

- `matched_filter` makes the data that the interferometers record of a source.
- `localiser` turns data into a posterior, and knows nothing of the source. It samples the
  `likelihood` in two steps: `directions`, with the help of `arrival_times` and `proposals`, and
  then `polarisations`.
- `bank` keeps the errors of a few thousand posteriors, and lends them to a mock's events.
  `bank_tree` finds which are alike, and `bank_store` loads or builds a population's bank.
"""

"""From events to a Measurement: the only stage that touches events."""

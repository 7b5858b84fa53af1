"""Which events count: cuts that were declared or found, gaps, and masks on the sky."""

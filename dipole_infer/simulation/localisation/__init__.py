"""Simulated sky posteriors: one event's data and posterior, and banks that lend them to many."""

"""Studies of many mock catalogues: forecasts, calibration and the paper's own tools."""

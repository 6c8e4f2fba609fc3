"""Getting an array right: wiring, layout and calibration."""

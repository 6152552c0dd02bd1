"""The history that a calibration reads, checked and turned into daily moves."""

"""Bundle adjustment of keyframes, landmarks and the calibration."""

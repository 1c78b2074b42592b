"""Between radio and receiver: array calibration and frame detection."""

"""From recordings and driver messages to rectified, time-paired frames."""

"""What a running stream shows of itself: gauges, alarms and a log."""

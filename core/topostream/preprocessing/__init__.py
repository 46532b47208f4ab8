"""What happens to samples before they are mapped: alignment, time, period and scaling."""

"""What the HTTP and WebSocket transports share: intake, access control, errors, metrics."""

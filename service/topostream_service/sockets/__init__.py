"""The WebSocket connections of senders and viewers."""

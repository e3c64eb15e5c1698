"""Image pairs over ZeroMQ: the wire format, a publisher that never waits and a subscriber that skips."""

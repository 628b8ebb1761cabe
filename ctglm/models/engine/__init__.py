"""From observations and a likelihood to its maximum."""

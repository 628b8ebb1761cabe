"""From births and exposure, or ages at an event, to fitted models."""

"""From births and exposure to direct rates."""

"""From birth histories to births and exposure."""

"""Standard schedules of fertility, published and estimated."""

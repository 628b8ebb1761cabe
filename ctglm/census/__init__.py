"""From household rosters to births, exposure and rates."""

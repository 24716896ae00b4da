"""From class shares to segments."""

"""What the page shows of a recording, never more than a screen can hold."""

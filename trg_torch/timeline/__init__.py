"""A whole recording: its time scale, its classes and their segments."""

"""Tables, and the roles of their columns."""

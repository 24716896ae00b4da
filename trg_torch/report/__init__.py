"""Pictures, tables and files that a run writes."""

"""Stream state, rollback, checkpoints and atomic writes."""

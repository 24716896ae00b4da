"""The `trg-train` and `trg-evaluate` commands."""

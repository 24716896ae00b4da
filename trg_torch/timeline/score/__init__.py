"""Score: from features and labels to class shares, by scorers of one interface."""

"""Update rules, which turn the graph and the labels into scores."""

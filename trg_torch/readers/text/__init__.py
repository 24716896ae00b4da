"""Text as people save it: encodings, delimiters, numbers and times."""

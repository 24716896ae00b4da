"""The answers given on the page, and how they are kept on disk."""

"""One module per command. Each imports what is heavy only when it runs, so that `--help` and `sql` start at once."""

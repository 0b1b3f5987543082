"""As-of reads and users' queries."""

"""Publishers' files and APIs in, tables and as-of reads out."""

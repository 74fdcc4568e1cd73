"""What SQLite keeps of the log, and the pages and API over it."""

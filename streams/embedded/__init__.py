"""The log for one machine: a SQLite file in the data folder, with one partition and no broker."""

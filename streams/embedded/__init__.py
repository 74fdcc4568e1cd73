"""The log for one machine: a SQLite file in the data folder, with one partition and no broker.

There is no worker: whoever writes also folds. A `writer.Writer` holds the lock for one turn, folds what it is given,
stores records and outcomes together in log.db (`file`), and has them copied to the projection (`projector`).
`append` drives a writer from a stream of any length, and `submit` from many small requests and a server's chores.
`log` puts all that behind the interface of `streams.log`.
"""

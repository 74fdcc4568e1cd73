"""The logs, the readers of files, and the code that folds a partition."""

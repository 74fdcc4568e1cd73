"""A worker: the service that charges the events of its share of the partitions, and stands by for others.

`service` opens its clients, and `streams.app` runs its agents and timers. The worker tells its group how warm its
caches are (`membership`, `cache_lags`), and the group's leader shares out the partitions (`assignor`, `sharing`).
`holdings` then keeps to that share. For a partition to fold, it fences the last owner and restores the state
(`partition`, `state_stores`, `copying`). For one to stand by for, it copies the owner's commits (`standbys`).

`loop` fetches batches, a backlog's in turns (`backlog`), folds them, and answers senders at once (`replies`). While
folding goes on, `commits` decides when each partition's output is written, and `ticks` wakes the accounts that are due.
"""

"""Who folds each partition, and who stands by for it: a pure function of what the workers report.

Each partition has a *home*, chosen so that all workers have as many. It moves there only once that worker's cache is
warm. Until then it stays with its owner, or if the owner is gone, goes to whoever can take it up soonest.
"""

import math
from collections import Counter
from collections.abc import Mapping

import msgspec


class Report(msgspec.Struct, kw_only=True):
    """What a worker tells the group. Every field has a default, so that releases of one engine can mix."""

    owned: set[int] = set()
    """The partitions that its last share let it fold or inherit."""
    restoring: set[int] = set()
    """Those of them that it is not yet able to fold."""
    following: set[int] = set()
    copied: dict[int, int] = {}
    """How many offsets of each partition's output its cache has."""
    warm: set[int] = set()
    """The partitions that it could take up at once."""
    is_leaving: bool = False
    standbys: int = 0
    host: str = ""


class Share(msgspec.Struct, kw_only=True):
    """What the group tells a worker."""

    folds: list[int] = []
    follows: list[int] = []
    """The partitions whose commits it copies, the most urgent first."""
    inherits: list[int] = []
    """Those that it will fold after the next round. Their owners commit them and let them go in between."""
    is_interim: bool = False
    """Whether any worker inherits. All then begin the next round at once."""
    has_heirs: bool = False
    """Whether any worker is staying, and so can take what those that are leaving have."""
    is_covered: bool = False
    """Whether every partition has a warm standby."""


def share_out(partitions: int, reports: Mapping[str, Report]) -> dict[str, Share]:
    """The share of each worker that reported."""
    group = _Group(partitions, reports)
    shares = {worker: Share(has_heirs=bool(group.staying)) for worker in reports}
    if not group.staying:
        for partition, owner in sorted(group.owners.items()):
            shares[owner].folds.append(partition)
        return shares

    homes = group.choose_homes()
    standbys = group.choose_standbys(homes)
    is_covered = True
    for partition, home in homes.items():
        owner = group.choose_owner(partition, home)
        followers = group.choose_followers(partition, owner, standbys[partition] | {home})
        is_covered &= any(partition in reports[follower].warm for follower in followers)
        if group.owners.get(partition, owner) == owner:
            shares[owner].folds.append(partition)
        else:
            shares[owner].inherits.append(partition)
            followers.add(owner)
        for follower in followers:
            shares[follower].follows.append(partition)

    is_interim = any(share.inherits for share in shares.values())
    for worker, share in shares.items():
        share.follows.sort(key=lambda partition: homes[partition] != worker)
        share.is_interim = is_interim
        share.is_covered = is_covered
    return shares


class _Group:
    """The workers of one round."""

    def __init__(self, partitions: int, reports: Mapping[str, Report]) -> None:
        self._partitions = range(partitions)
        self._reports = reports
        self.staying = sorted(worker for worker, report in reports.items() if not report.is_leaving)
        self._standbys_wanted = min(max(report.standbys for report in reports.values()), len(self.staying) - 1)
        self._most_copied = [max(self._copied(worker, number) for worker in reports) for number in self._partitions]
        self.owners: dict[int, str] = {}
        for partition in self._partitions:
            # A worker that was frozen comes back with a claim to what another has since folded further.
            if claimants := [worker for worker in sorted(reports) if partition in reports[worker].owned]:
                self.owners[partition] = min(claimants, key=lambda worker: self._behind(worker, partition))

    def _copied(self, worker: str, partition: int) -> int:
        return self._reports[worker].copied.get(partition, 0)

    def _behind(self, worker: str, partition: int) -> int:
        """By how much its cache trails the best."""
        return self._most_copied[partition] - self._copied(worker, partition)

    def choose_homes(self) -> dict[int, str]:
        """Owners keep what they have, and the rest goes to the best cache. Then shares are levelled."""
        homes = {partition: owner for partition, owner in self.owners.items() if owner in self.staying}
        counts = Counter(dict.fromkeys(self.staying, 0))
        counts.update(homes.values())
        for partition in self._partitions:
            if partition not in homes:
                home = min(self.staying, key=lambda worker: (self._behind(worker, partition), counts[worker]))
                homes[partition] = home
                counts[home] += 1

        while (most := max(counts.values())) - min(counts.values()) > 1:
            taker = min(self.staying, key=lambda worker: counts[worker])
            spare = [partition for partition, home in homes.items() if counts[home] == most]
            partition = min(spare, key=lambda partition: self._cost_of_move(partition, taker))
            counts[homes[partition]] -= 1
            counts[taker] += 1
            homes[partition] = taker
        return dict(sorted(homes.items()))

    def _cost_of_move(self, partition: int, taker: str) -> tuple[bool, bool, int]:
        """Cheapest is a partition that is warm there already, and that would have to move anyway."""
        is_cold = partition not in self._reports[taker].warm
        would_stay = self.owners.get(partition) in self.staying and self._is_being_folded(partition)
        return is_cold, would_stay, self._behind(taker, partition)

    def _is_being_folded(self, partition: int) -> bool:
        return partition in self.owners and partition not in self._reports[self.owners[partition]].restoring

    def choose_owner(self, partition: int, home: str) -> str:
        """The home if it is warm, and otherwise whoever keeps the partition's callers waiting least."""
        owner = self.owners.get(partition, "")
        warm = [worker for worker in self.staying if partition in self._reports[worker].warm]
        if home in warm:
            return home
        if self._is_being_folded(partition) and (owner in self.staying or not warm):
            return owner
        if owner in warm:
            return owner
        return min(
            warm or self.staying, key=lambda worker: (self._behind(worker, partition), worker != home, worker != owner)
        )

    def choose_standbys(self, homes: dict[int, str]) -> dict[int, set[str]]:
        """Other workers than the home, on other machines where there are any. Each gets about as many."""
        wanted = self._standbys_wanted
        standbys: dict[int, set[str]] = {partition: set() for partition in homes}
        candidates: dict[int, list[str]] = {}
        for partition, home in homes.items():
            others = [worker for worker in self.staying if worker != home]
            remote = [worker for worker in others if self._reports[worker].host != self._reports[home].host]
            if len(remote) >= wanted:
                candidates[partition] = remote
            else:
                standbys[partition].update(remote)
                candidates[partition] = [worker for worker in others if worker not in remote]
        fair_count = math.ceil(len(homes) * wanted / len(self.staying))
        counts = Counter(worker for chosen in standbys.values() for worker in chosen)
        counts_by_home: Counter[tuple[str, str]] = Counter()

        def choose(worker: str, partition: int) -> None:
            standbys[partition].add(worker)
            counts[worker] += 1
            counts_by_home[worker, homes[partition]] += 1

        for worker, partition in self._head_starts(candidates):
            if len(standbys[partition]) < wanted and counts[worker] < fair_count:
                choose(worker, partition)
        for partition, home in homes.items():
            # One worker's partitions get different standbys, so that its death burdens all the others alike.
            ranked = sorted(
                (counts[worker] >= fair_count, counts_by_home[worker, home], counts[worker], worker)
                for worker in candidates[partition]
                if worker not in standbys[partition]
            )
            for *_, worker in ranked[: wanted - len(standbys[partition])]:
                choose(worker, partition)
        _level_standbys(standbys, candidates)
        return standbys

    def _head_starts(self, candidates: dict[int, list[str]]) -> list[tuple[str, int]]:
        """Workers with the partitions that they keep up with, and then with those that they have an old cache of.

        Offsets change from round to round, so they do not order the first kind, or standbys would never settle.
        """
        current, old = [], []
        for partition, workers in candidates.items():
            for worker in workers:
                report = self._reports[worker]
                if partition in report.following or partition in report.owned:
                    current.append((len(report.following), partition, worker))
                elif self._copied(worker, partition):
                    old.append((self._behind(worker, partition), partition, worker))
        return [(worker, partition) for _, partition, worker in sorted(current) + sorted(old)]

    def choose_followers(self, partition: int, owner: str, chosen: set[str]) -> set[str]:
        """Those that were chosen. While they are cold, a warm standby that is no longer chosen stays on too."""
        followers = chosen - {owner}
        warm = [worker for worker in self.staying if worker != owner and partition in self._reports[worker].warm]
        lacking = self._standbys_wanted - len(followers.intersection(warm))
        stand_ins = [worker for worker in warm if worker not in followers]
        stand_ins.sort(key=lambda worker: partition not in self._reports[worker].following)
        return followers.union(stand_ins[: max(0, lacking)])


def _level_standbys(standbys: dict[int, set[str]], candidates: dict[int, list[str]]) -> None:
    """Head starts, and the last partitions' few candidates, may have left one worker with two more than another."""
    counts = Counter(worker for chosen in standbys.values() for worker in chosen)
    for partition, chosen in standbys.items():
        ranked = sorted(candidates[partition], key=lambda worker: counts[worker])
        givers = [worker for worker in reversed(ranked) if worker in chosen]
        takers = [worker for worker in ranked if worker not in chosen]
        if givers and takers and counts[givers[0]] - counts[takers[0]] > 1:
            chosen.remove(givers[0])
            chosen.add(takers[0])
            counts[givers[0]] -= 1
            counts[takers[0]] += 1

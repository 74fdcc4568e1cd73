"""The sharing of partitions, in a model of a group that goes round after round."""

import random
from collections import Counter
from dataclasses import dataclass, field

import msgspec
import pytest

from streams.kafka.worker.sharing import Report, Share, share_out

WARM_WITHIN = 10


@dataclass
class Worker:
    host: str = "one"
    copied: dict = field(default_factory=dict)
    share: Share = field(default_factory=Share)
    is_leaving: bool = False


class Group:
    def __init__(self, partitions, standbys=1, history=1000):
        self.ends = [history + 100 * number for number in range(partitions)]
        self.standbys = standbys
        self.workers = {}
        self.cold_gains = self.moves = 0

    def is_warm(self, worker, partition):
        return self.ends[partition] - worker.copied.get(partition, 0) <= WARM_WITHIN

    def report(self, worker):
        share = worker.share
        warm = {number for number in range(len(self.ends)) if self.is_warm(worker, number)}
        report = Report(
            owned={*share.folds, *share.inherits},
            restoring=set(share.folds) - warm,
            following=set(share.follows),
            copied=worker.copied,
            warm=warm,
            is_leaving=worker.is_leaving,
            standbys=self.standbys,
            host=worker.host,
        )
        return msgspec.json.decode(msgspec.json.encode(report), type=Report)

    def round(self):
        shares = share_out(len(self.ends), {name: self.report(worker) for name, worker in self.workers.items()})
        held = [number for share in shares.values() for number in share.folds + share.inherits]
        assert sorted(held) == list(range(len(self.ends)))
        folded_before = {number for worker in self.workers.values() for number in worker.share.folds}
        for name, share in shares.items():
            worker = self.workers[name]
            gained = set(share.folds) - set(worker.share.folds)
            assert not gained & folded_before, "a partition is let go before it is gained"
            assert not set(share.folds) & set(share.follows)
            self.moves += len(gained)
            self.cold_gains += sum(not self.is_warm(worker, number) for number in gained)
            worker.share = share
        if share.is_interim:
            self.round()

    def work(self, rng):
        """Owners fold. Warm standbys keep nearly up, and each worker warms one cache more."""
        self.ends = [end + 5 for end in self.ends]
        for worker in self.workers.values():
            was_warm = [
                number for number in worker.share.follows if self.ends[number] - worker.copied.get(number, 0) < 15
            ]
            next_cold = [number for number in worker.share.follows if number not in was_warm][:1]
            worker.copied |= {number: self.ends[number] - rng.randrange(3) for number in was_warm + next_cold}
            worker.copied |= {number: self.ends[number] for number in worker.share.folds}

    def roles(self):
        return {name: (worker.share.folds, sorted(worker.share.follows)) for name, worker in self.workers.items()}

    def is_covered(self):
        return all(worker.share.is_covered for worker in self.workers.values())

    def settle(self, rng=None, meanwhile=lambda: None):
        rng = rng or random.Random(1)
        unchanged = 0
        for _ in range(200):
            before = self.roles()
            self.round()
            meanwhile()
            self.work(rng)
            all_warm = all(self.is_warm(w, number) for w in self.workers.values() for number in w.share.follows)
            unchanged = unchanged + 1 if all_warm and self.roles() == before else 0
            if unchanged == 4:
                return self
        pytest.fail(f"the shares do not settle: {self.roles()}")


def settled(partitions, *hosts, standbys=1):
    group = Group(partitions, standbys)
    group.workers = {f"w{number}": Worker(host) for number, host in enumerate(hosts)}
    group.settle()
    group.cold_gains = group.moves = 0
    return group


@pytest.mark.parametrize("seed", range(40))
def test_whoever_comes_and_goes_the_shares_settle_evenly_and_no_cold_worker_gains(seed):
    rng = random.Random(seed)
    partitions, standbys, hosts = rng.randint(1, 16), rng.randint(1, 2), "abc"[: rng.randint(1, 3)]
    group = settled(partitions, *rng.choices(hosts, k=rng.randint(2, 5)), standbys=standbys)
    stopped = []

    def is_still_covered():
        assert group.is_covered()

    for step in range(5):
        change = rng.choice(["join", "kill", "leave"] if len(group.workers) > 2 else ["join"])
        if change == "join":
            old_folder = stopped.pop().copied if stopped and rng.random() < 0.5 else {}
            group.workers[f"{rng.random()}-{step}"] = Worker(rng.choice(hosts), old_folder)
            group.settle(rng, meanwhile=is_still_covered)
        else:
            name = rng.choice(sorted(group.workers))
            if change == "leave":
                group.workers[name].is_leaving = True
                group.round()
                assert group.roles()[name] == ([], [])
            stopped.append(group.workers.pop(name))
            group.settle(rng)

        counts = [len(folds) for folds, _ in group.roles().values()]
        assert max(counts) - min(counts) <= 1
        followed = Counter(number for _, follows in group.roles().values() for number in follows)
        assert followed == dict.fromkeys(range(partitions), min(standbys, len(group.workers) - 1))
        assert group.is_covered() and group.cold_gains == 0
        if len(hosts) == 1:
            counts = [len(follows) for _, follows in group.roles().values()]
            assert max(counts) - min(counts) <= 1


def test_a_newcomer_gets_nothing_until_it_is_warm_and_then_only_its_own_share():
    group = settled(12, "a", "b")
    before = group.roles()
    newcomer = group.workers["new"] = Worker("c")
    group.round()
    assert newcomer.share.folds == [] and [group.roles()[name][0] for name in before] == [f for f, _ in before.values()]
    group.settle()
    assert group.moves == 4
    assert [(len(folds), len(follows)) for folds, follows in group.roles().values()] == [(4, 4)] * 3


@pytest.mark.parametrize("restarted", ["w0", "w1"])
@pytest.mark.parametrize("new_name", ["a", "z"])
def test_a_worker_that_is_restarted_gets_back_the_partitions_that_it_has_caches_of(restarted, new_name):
    group = settled(12, "a", "b", standbys=0)
    former = group.workers.pop(restarted)
    group.round()
    group.workers[new_name] = Worker(former.host, former.copied)
    group.cold_gains = 0
    group.round()
    assert group.workers[new_name].share.folds == former.share.folds and group.cold_gains == 0


def test_one_that_is_leaving_goes_on_until_another_is_warm():
    group = settled(4, "a", "b", standbys=0)
    leaving = group.workers["w0"]
    leaving.is_leaving = True
    group.round()
    assert len(leaving.share.folds) == 2 and leaving.share.has_heirs and not group.is_covered()
    group.settle()
    assert leaving.share.folds == [] and group.cold_gains == 0


def test_when_all_are_leaving_each_keeps_its_own():
    group = settled(4, "a", "b")
    before = [folds for folds, _ in group.roles().values()]
    for worker in group.workers.values():
        worker.is_leaving = True
    group.round()
    assert [(worker.share.folds, worker.share.has_heirs) for worker in group.workers.values()] == [
        (folds, False) for folds in before
    ]


def test_of_two_that_claim_a_partition_the_one_that_has_folded_further_keeps_it():
    def claim(offset):
        return Report(owned={0}, copied={0: offset}, warm={0})

    for frozen, heir in ("ab", "ba"):
        shares = share_out(1, {frozen: claim(5), heir: claim(6)})
        assert (shares[frozen].folds, shares[heir].folds) == ([], [0])


def test_standbys_are_on_another_machine_and_spread_over_its_workers():
    group = settled(24, *"aaabbb")
    for owner in group.workers.values():
        standbys = [w for number in owner.share.folds for w in group.workers.values() if number in w.share.follows]
        assert len(standbys) == 4 and all(standby.host != owner.host for standby in standbys)
        assert len({id(standby) for standby in standbys}) == 3

import pytest

from benchmarks import local, traffic


def test_the_plain_traffic_costs_its_known_sum_and_a_wrong_one_stops_the_benchmark(tmp_path):
    plain = traffic.plain(tmp_path / "plain.jsonl", 1000, 10_000)
    assert plain.cost == 316_038
    local.ingest(plain, tmp_path / "data")
    plain.cost += 1
    with pytest.raises(SystemExit, match="should cost 316039"):
        local.rate(plain, tmp_path)

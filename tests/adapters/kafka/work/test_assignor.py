from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.kafka.work.assignor import SiteAssignor, share_out


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 200), min_size=1, max_size=24),
    st.dictionaries(st.sampled_from("abcde"), st.lists(st.integers(0, 30)), min_size=1),
)
def test_each_partition_has_one_owner_the_load_is_even_and_a_second_round_moves_nothing(weights, claims):
    shares = share_out(weights, claims)
    assert sorted(partition for share in shares.values() for partition in share) == list(range(len(weights)))
    loads = [sum(weights[partition] for partition in share) for share in shares.values()]
    assert max(loads) - min(loads) <= max(weights)
    assert share_out(weights, shares) == shares


def test_a_newcomer_takes_only_its_share():
    shares = share_out([20] * 6, {"a": [0, 1, 2], "b": [3, 4, 5], "c": []})
    assert (set(shares["a"]) < {0, 1, 2}, set(shares["b"]) < {3, 4, 5}, len(shares["c"])) == (True, True, 2)


def test_two_groups_go_to_two_instances_whatever_their_partitions():
    shares = share_out([5, 0, 5, 0], {"a": [], "b": []})
    assert (0 in shares["a"]) != (2 in shares["a"])


def test_a_member_learns_which_partitions_come_from_one_that_is_still_running():
    members = {name: SiteAssignor("log", [20] * 4) for name in "abc"}

    def rebalance(names):
        claims = {name: members[name].metadata(["log"]) for name in names}
        assignments = members["a"].assign(None, claims)
        for name, assignment in assignments.items():
            members[name].on_assignment(assignment)
        return [len(members[name].from_peers) for name in names]

    assert rebalance("a") == [0]
    assert rebalance("ab") == [0, 2]
    assert rebalance("ab") == [0, 0]
    assert rebalance("ac") == [0, 0], "those of b, which has gone, are taken at once"

"""Shares log partitions among instances by their number of sites, and moves as few as it can."""

import time
from collections.abc import Iterable, Mapping

import orjson
from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata


class SiteAssignor:
    """aiokafka's own assignors count partitions, and could give one instance all of those that hold a group."""

    name = "windstreamer-sites"

    def __init__(self, topic: str, weights: list[int]) -> None:
        self._topic, self._weights = topic, weights
        self._claim: tuple[float, list[int]] = (0.0, [])
        self.from_peers: list[int] = []
        """The partitions that the last rebalance brought here from an instance that is still running."""

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        return ConsumerProtocolMemberMetadata(0, list(topics), orjson.dumps(self._claim))

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self._claim = time.time(), [place.partition for place in assignment.partitions()]
        self.from_peers = orjson.loads(assignment.user_data or b"[]")

    def assign(
        self, cluster: ClusterMetadata, members: Mapping[str, ConsumerProtocolMemberMetadata]
    ) -> dict[str, ConsumerProtocolMemberAssignment]:
        claims = {member: orjson.loads(metadata.user_data) for member, metadata in members.items()}
        # An instance that was frozen still claims what others have taken over since, so the newest claim comes first.
        newest_first = sorted(claims, key=lambda member: (-claims[member][0], member))
        shares = share_out(self._weights, {member: claims[member][1] for member in newest_first})
        holders = {partition: member for member in reversed(newest_first) for partition in claims[member][1]}
        moved = {member: [p for p in share if holders.get(p, member) != member] for member, share in shares.items()}
        return {
            member: ConsumerProtocolMemberAssignment(0, [(self._topic, share)], orjson.dumps(moved[member]))
            for member, share in shares.items()
        }


def share_out(weights: list[int], claims: dict[str, list[int]]) -> dict[str, list[int]]:
    """Every partition to one member. Earlier claims win, and a claim stands unless a move evens out the load."""
    free = set(range(len(weights)))
    shares = {}
    for member, claimed in claims.items():
        shares[member] = free & set(claimed)
        free -= shares[member]

    def load(member: str) -> int:
        return sum(weights[partition] for partition in shares[member])

    for partition in sorted(free, key=lambda partition: -weights[partition]):
        shares[min(shares, key=load)].add(partition)
    while True:
        lightest = min(shares, key=load)
        gaps = {member: load(member) - load(lightest) for member in shares}
        # Moving weight w across a gap g lowers the sum of squared loads by 2 w (g − w), so this ends.
        moves = [(weights[p] * (gaps[member] - weights[p]), member, p) for member in shares for p in shares[member]]
        gain, member, partition = max(moves)
        if gain <= 0:
            return {member: sorted(share) for member, share in shares.items()}
        shares[member].remove(partition)
        shares[lightest].add(partition)

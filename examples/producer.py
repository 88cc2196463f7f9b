"""Publish a CSV of measurements: python examples/producer.py localhost:9092 measurements.csv"""

import asyncio
import csv
import json
import sys
from pathlib import Path

from aiokafka import AIOKafkaProducer


async def main(servers: str, rows: list[dict[str, str]]) -> None:
    async with AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True) as producer:
        for row in rows:
            numbers = {name: float(row[name]) for name in ("speed", "direction", "power") if row.get(name)}
            measurement = {"time": row["time"], "site": row["site"], **numbers}
            # Keying by site keeps each site's samples in order.
            await producer.send_and_wait("wind.measurements", json.dumps(measurement).encode(), row["site"].encode())


if __name__ == "__main__":
    with Path(sys.argv[2]).open(newline="", encoding="utf-8-sig") as file:
        asyncio.run(main(sys.argv[1], list(csv.DictReader(file))))

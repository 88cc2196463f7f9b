"""The demo's data as a live feed: python feed.py kafka:9092 [DAYS]

Its times are moved by whole days so that DAYS of it (default 60) lie in the past. Those are sent at once, for the
daemon to learn from, and the rest as their time comes.
"""

import asyncio
import csv
import gzip
import json
import sys
import time
from datetime import datetime

from aiokafka import AIOKafkaProducer

from adapters.demo import MEASUREMENTS

DAY = 86400


async def main(servers: str, days: int) -> None:
    with gzip.open(MEASUREMENTS, "rt") as file:
        rows = [(int(datetime.fromisoformat(row["time"]).timestamp()), row) for row in csv.DictReader(file)]
    shift = (int(time.time()) // DAY - days - rows[0][0] // DAY) * DAY
    async with AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True, linger_ms=50) as producer:
        for stamp, row in rows:
            if numbers := {name: float(row[name]) for name in ("speed", "direction", "power") if row[name]}:
                await asyncio.sleep(max(0, stamp + shift - time.time()))
                measurement = {"time": stamp + shift, "site": row["site"], **numbers}
                await producer.send("wind.measurements", json.dumps(measurement).encode(), row["site"].encode())


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 60))

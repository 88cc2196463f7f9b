"""Print forecasts and ramp warnings as they come: python examples/consumer.py localhost:9092"""

import asyncio
import json
import sys
from contextlib import suppress

from aiokafka import AIOKafkaConsumer


async def main(servers: str) -> None:
    async with AIOKafkaConsumer(
        "wind.forecasts",
        "wind.ramps",
        bootstrap_servers=servers,
        auto_offset_reset="earliest",
        isolation_level="read_committed",  # without this, messages of aborted transactions show up as repeats
    ) as consumer:
        async for record in consumer:
            message = json.loads(record.value)
            if record.topic == "wind.ramps":
                news = f"{message['kind']} ramp at {message['time']} {message['state']}"
            else:
                quantity = "power" if "power" in message else "speed"
                news = f"{quantity} {message[quantity]['mean'][0]} at {message['times'][0]}"
            print(f"{message['issued']} {message['site'] or 'total'}: {news}", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main(sys.argv[1]))

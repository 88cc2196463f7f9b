"""`make kafka`: the broker in the foreground. Its data goes when it stops."""

import argparse
import signal
import sys
import tempfile
from contextlib import suppress

from tests.broker import Broker, BrokerError, jars, missing_tools


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.broker", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if problem := missing_tools():
        sys.exit(problem)
    for ending in signal.SIGTERM, signal.SIGHUP:
        signal.signal(ending, signal.default_int_handler)
    try:
        jars(say=lambda text: print(text, flush=True))
        with (
            suppress(KeyboardInterrupt),
            tempfile.TemporaryDirectory(prefix="kafka-") as folder,
            Broker(folder, port) as broker,
        ):
            print(f"Kafka is ready on {broker.address}. Ctrl-C stops it and deletes its data.", flush=True)
            if broker.process.wait() not in (0, 130, 143):
                sys.exit(f"Kafka stopped:\n{broker.log.read_text()[-3000:]}")
    except BrokerError as error:
        sys.exit(str(error))


main()

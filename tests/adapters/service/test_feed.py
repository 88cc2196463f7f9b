import time
from collections import Counter

from adapters.files.records.history import Entry
from adapters.service.feed import feed
from streamer import Close, Sample, WeatherWind

RUN, FIRST, SECOND = WeatherWind(600, 1200, "a", 6.0), Sample(0, "a", 5.0), Sample(600, "a", 5.5)
HISTORY = [Entry(record, ("g",)) for record in (FIRST, Close(0), RUN, SECOND, Close(600))]


async def test_a_run_is_in_a_batch_of_its_own_ahead_of_its_step():
    tally = Counter()
    assert [batch async for batch in feed(HISTORY, None, tally)] == [[FIRST], [RUN], [SECOND]]
    assert tally == {"measurements": 2, "nwp": 1}


async def test_a_paced_step_is_not_sent_early():
    began = time.monotonic()
    sent = {record: time.monotonic() - began async for batch in feed(HISTORY, 2000, Counter()) for record in batch}
    assert list(sent) == [FIRST, RUN, SECOND]
    assert sent[SECOND] >= 0.29

"""Limits on input, all well above real use. The limits on sites and leads are in `streamer.config`."""

MAX_MESSAGE_BYTES = 1_000_000
MAX_PRESSURE_BYTES = 8_000_000
MAX_NESTING = 16
MAX_ITEMS = 20_000
"""Objects in one message's array."""
MAX_DECODED_VALUES = 500_000
"""In one Avro or Protobuf message. JSON of the largest size holds about as many."""
MAX_SCHEMA_BYTES = 1_000_000
MAX_SCHEMA_REFERENCES = 50
MAX_GRID_POINTS = 1_100_000
"""A global grid at 0.25° has 1,038,240."""
MAX_COLUMNS = 20_000
MAX_LINE_LENGTH = 1_000_000
MAX_FILE_SITES = 100_000
MAX_LIST_ROWS, MAX_LIST_CELLS, MAX_LIST_TEXT = 200_000, 3_000_000, 50_000_000
"""In a table of sites or restrictions, which is held in memory."""
MAX_JSON_DOCUMENT = 100_000_000
MAX_WORKBOOK_BYTES = 1_000_000_000
"""Unpacked."""
MAX_SHEET_CELLS = 30_000_000
MAX_ORIGINAL = 1_000
"""Characters of an input that a rejection repeats."""

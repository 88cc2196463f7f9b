"""Messages in Confluent's wire format, decoded to what JSON would give. Nothing here does I/O."""

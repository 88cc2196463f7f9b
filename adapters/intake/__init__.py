"""What users send, turned into the engine's records. Files and topics share these rules."""

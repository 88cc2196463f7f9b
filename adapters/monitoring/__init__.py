"""What an operator sees of the running daemon: metrics, health, the live page, logs and systemd's notices."""

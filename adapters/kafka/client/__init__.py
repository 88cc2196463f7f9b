"""Speaking to the brokers: connections, logins, deadlines, reading and writing."""

"""The MQTT 5 client that ``site`` and ``watch`` share, on top of Paho.

Start at `connection`, which reconnects by itself. `broker` holds the address, login and topics,
`outbox` sends messages in order, and `_limits` learns what the broker allows.
"""

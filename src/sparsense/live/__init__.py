"""Live monitoring: following logs, and sending sketches over MQTT."""

"""Remote management over MQTT."""

"""The ways to reach devices: an MQTT broker, Home Assistant, and a charger that speaks OCPP."""

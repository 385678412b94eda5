"""How nodes talk: messages, their encoding, two transports, keys, delays and the traffic meter."""

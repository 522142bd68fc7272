"""Encoders for what devices send. They share no code with the drivers' decoders."""

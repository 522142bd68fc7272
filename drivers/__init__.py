"""Transports, protocol decoders and cameras."""

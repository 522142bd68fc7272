"""The running system: capture, recording, imaging, publishing and control."""

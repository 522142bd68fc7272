"""NMEA 0183: single sentences, the calendar that dates them, and the epochs that they add up to."""

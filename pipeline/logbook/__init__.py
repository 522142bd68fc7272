"""What a flight's folder holds beside its strips: notes, drawings, the track and the alarms."""

"""The FDSN web services: dataselect, station and event."""

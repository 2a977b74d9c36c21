"""Open Ephys recordings, in the binary format and the legacy one."""

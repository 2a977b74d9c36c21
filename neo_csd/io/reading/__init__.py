"""From a path to signals and events: the format, then the stream and the channels."""

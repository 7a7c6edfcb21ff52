"""Whatever an engine keeps up to date by hand, rebuilt from its people and compared after each event."""

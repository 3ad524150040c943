"""Synchronisation, cancelling and channel tracking on streams: functions on arrays."""

"""The two ends of a file that crosses the link. See docs/link.md."""

from hil._link.transfer.inbox import Inbox
from hil._link.transfer.layout import MAX_FILE_BYTES
from hil._link.transfer.outbox import Outbox

__all__ = ["MAX_FILE_BYTES", "Inbox", "Outbox"]

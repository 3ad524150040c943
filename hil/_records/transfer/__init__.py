"""The two ends of a file that crosses the link. See docs/link.md."""

from hil._records.transfer.inbox import Inbox
from hil._records.transfer.layout import MAX_FILE_BYTES
from hil._records.transfer.outbox import Outbox

__all__ = ["MAX_FILE_BYTES", "Inbox", "Outbox"]

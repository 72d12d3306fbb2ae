"""Images between processes, in shared memory."""

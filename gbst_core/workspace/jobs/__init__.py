"""Background work: a job's folder, the queue, and progress."""

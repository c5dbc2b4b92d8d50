"""The `geometry` table: positions by shot and channel, beside the records."""

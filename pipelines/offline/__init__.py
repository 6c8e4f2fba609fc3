"""Work on finished files: tables of delays, folders of recordings, logs."""

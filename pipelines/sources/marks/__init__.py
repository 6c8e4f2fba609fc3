"""Other programs' tables of detections, and the takes that their rows belong to."""

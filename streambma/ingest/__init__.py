"""Users' answers, from files, topics and data frames, turned into checked values."""

"""Find the column, or the field of an event, that holds each part of an answer."""

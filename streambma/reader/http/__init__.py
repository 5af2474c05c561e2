"""The HTTP server for rankings, mastery, posteriors and the page. See docs/reference/http.md."""

"""What the REST API and the pages share: access, limits, and the request's context."""

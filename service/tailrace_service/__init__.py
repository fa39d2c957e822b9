"""The REST API, the web pages and the command line."""

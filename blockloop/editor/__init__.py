"""The editor's server. It keeps the open diagrams as plain data; the page shows them, and asks for changes."""

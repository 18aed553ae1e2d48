"""A seeded random walk of a user's actions in the editor, in two tabs and with reloads and restarts."""

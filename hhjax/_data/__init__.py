"""The checked data: people, and the line list that is their view by household."""

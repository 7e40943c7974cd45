"""The one reader of users' tables. `reading.read` is the way in."""

"""Strip folders: writing, reading, checking and mending them. docs/strip-format.md defines the bytes."""

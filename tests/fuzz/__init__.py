"""A seeded mutation fuzzer for every parser. docs/limits.md says how to run it."""

"""``python -m seisxr``."""

from seisxr.cli import main

if __name__ == "__main__":
    main()

"""`python -m vlc_localization` is `vlc-loc`."""

import sys

try:
    from .cli.main import main

    sys.exit(main())
except KeyboardInterrupt:  # before `main` could catch it
    sys.exit(130)

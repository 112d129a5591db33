"""`python -m vlc_localization` is `vlc-loc`."""

import signal
import sys

# Until `main` takes Ctrl-C over, it ends the process with no traceback.
if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)

from .cli.main import main

sys.exit(main())

"""`python -m skycodec`."""

import sys

from .cli import main

sys.exit(main())

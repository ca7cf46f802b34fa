import sys

from fluxconn.cli import main

sys.exit(main())

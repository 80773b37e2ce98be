import sys

from jaxsamp.cli import main

sys.exit(main())

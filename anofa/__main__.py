import sys

from anofa.cli import main

sys.exit(main())

"""`python -m katinv_cli`."""

from katinv_cli import main

raise SystemExit(main())

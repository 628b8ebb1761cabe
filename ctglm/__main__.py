"""``python -m ctglm``, for when the ``ctglm`` script is not on the path."""

from ctglm.cli.main import main

raise SystemExit(main())

"""`python -m swathd.cli`, for starting swathd from itself."""

from swathd.cli.main import main

main()

"""`python -m ddcs_ros.cli` is `ddcs`."""

from ddcs_ros.cli.main import main

main()

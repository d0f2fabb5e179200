from eluwatch.daemon.cli import main

main()

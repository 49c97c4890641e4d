from simcouple.cli.app import main

main()

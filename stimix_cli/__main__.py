from stimix_cli.app import main

main()

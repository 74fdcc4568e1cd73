from grosz.cli import main

main()

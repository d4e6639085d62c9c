from edgepad.cli import main

main()

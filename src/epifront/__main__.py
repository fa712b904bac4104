from epifront.cli import main

main()

from bayests.cli import main

main()

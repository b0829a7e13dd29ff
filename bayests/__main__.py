from bayests.cli import run

run()

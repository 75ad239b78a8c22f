from hdrqc.cli.main import run

run()

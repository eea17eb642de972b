from readerd.cli.main import main

main()

from tl4d_cli.commands.main import main

main()

from tl4d_cli.commands.main import main

if __name__ == "__main__":
    main()

"""The `baliza` command. Each subcommand is imported only when it is used."""

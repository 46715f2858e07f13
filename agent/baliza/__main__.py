from baliza.cli.main import main

raise SystemExit(main())

from wanplan.cli import main

main()

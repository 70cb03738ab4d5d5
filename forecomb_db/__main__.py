from forecomb_db.cli import main

main()

from rie_fast.cli import main

main()

from inpdesign.cli import main

main()

across: run

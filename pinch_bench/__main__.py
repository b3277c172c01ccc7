from pinch_bench.cli import main

main()

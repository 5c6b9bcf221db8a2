from pipeline_src.cli import main

main()

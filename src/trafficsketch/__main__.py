from trafficsketch.cli import main

main()

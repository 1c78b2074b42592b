"""The 5G NR physical uplink shared channel, as a signal analyser sees it. docs/nr.md has more."""

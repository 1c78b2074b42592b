"""The example that ends each --help, unless the command sets its own."""

# Where a command takes a receiver or an experiment, that is the first word.
_ARGUMENTS = {
    "demo": "hst --snr-db 15 --frames 20",
    "sync": "uplink capture.sigmf-meta --format frame.json --plot capture.png",
    "inspect": "capture.wav --format wifi --plot capture.png",
    "emulate": "uplink link --snr-db 20 --frames 100",
    "simulate": "hst-snr --frames 20 --output first",
    "calibrate": "reference.sigmf-meta --output array.json",
    "monitor": "5556 --frames 100",
    "companion": "examples/uplink.grc",
}


def example(command: str) -> str:
    """For `command`, such as "arraysync sync" or "arraysync sync hst"."""
    program, *chosen = command.split()
    name, *choice = chosen or ["demo"]
    arguments = _ARGUMENTS.get(name, "").split()[len(choice) :]
    return " ".join(["Example:", program, name, *choice, *arguments])
